//! Which instance a message reaches: `where`, composite keys and `{name}+`.

use knomes_decode::{Outcome, subscriptions};

use crate::Fixture;

#[test]
fn a_message_that_fails_where_is_nothing_to_the_declaration() {
    let mut fixture = Fixture::new(
        r#"unit u {
             event seen on "t" key id where kind == "reading".
             script silent lenient: born -> seen within 5s.
             anomaly came when seen.
           }
           on "t" where kind == "other" call echo(id). echo(N) :- alert(N, it)."#,
    );
    fixture.read(1, "t", r#"{"kind": "other", "id": "never born"}"#);
    fixture.read(2, "t", r#"{"kind": "no key"}"#);
    fixture.read(3, "t", r#"{"id": "unknown kind"}"#);
    fixture.read(99, "t", r#"{"kind": "reading", "id": "a"}"#);
    assert_eq!(fixture.alerts(), ["1 never born", "99 came a"]);
    assert_eq!(fixture.outcomes, []);
}

#[test]
fn a_key_joins_levels_fields_and_selections() {
    let mut fixture = Fixture::new(
        r#"unit u { event e on "t/{a}/{b}" key {b}, data.id, tags[n == 2].v. anomaly x when e. }"#,
    );
    fixture.read(1, "t/p/07", r#"{"data": "{\"id\": 7.0}", "tags": [{"n": 2, "v": "z"}]}"#);
    fixture.read(2, "t/p/q", r#"{"data": {"id": 7}}"#);
    assert_eq!(fixture.alerts(), ["1 x 07/7/z"]);
    assert_eq!(fixture.outcomes, [Outcome::NoKey]);
}

#[test]
fn a_name_with_a_plus_takes_one_level_or_more() {
    let mut fixture = Fixture::new(
        r#"on "z/{device}+/+/{last}/end" call echo(device, last). echo(D, L) :- alert(D, it), alert(L, it)."#,
    );
    let topics = ["z/a/x/p/end", "z/a/b//c/x/q/end", "z/x/r/end", "z/a/x/s/other", "z"];
    for (second, topic) in (1..).zip(topics) {
        fixture.read(second, topic, "");
    }
    assert_eq!(fixture.alerts(), ["1 a", "1 p", "2 a/b//c", "2 q"]);
    assert_eq!(subscriptions(fixture.rulebook.program().filters()), ["z/+/#".to_owned()].into());
}

#[test]
fn only_the_shortest_keys_of_a_unit_count() {
    let mut fixture = Fixture::new(
        r#"unit lamp {
             event report on "z/{lamp}+".
             event set on "z/{lamp}+/set" where value == 1.
             event below on "z/{lamp}+/{what}" key {lamp} where {what} == "set".
             anomaly reported when report. anomaly was_set when set. anomaly was_below when below.
           }
           unit other { event any on "z/{name}+". anomaly heard when any. }"#,
    );
    fixture.read(1, "z/a/b/set", "1");
    fixture.read(2, "z/set", "1");
    let mut alerts = fixture.alerts();
    alerts.sort();
    let expected =
        ["1 heard a/b/set", "1 was_below a/b", "1 was_set a/b", "2 heard set", "2 reported set"];
    assert_eq!(alerts, expected);
}

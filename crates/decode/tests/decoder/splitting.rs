//! Payloads that stand for several messages: `batch FIELD` and `as influx`.

use knomes_decode::{Decoder, Outcome};
use serde_json::json;

use crate::{ECHO, Fixture};

#[test]
fn an_item_inherits_the_fields_that_it_lacks() {
    // The padding makes the outer object large enough to be cut down to the fields that are read.
    for padding in [String::new(), "x".repeat(5000)] {
        let mut fixture = Fixture::new(
            r#"payload "t" batch data.tags time ts within 5s.
               on "t" when not has(data.tags) call echo(data.site). on "t" call echo(n).
               on "t" call echo(value). on "t" when id == 1 call echo(sum(w[*])).
               echo(N) :- alert(N, it)."#,
        );
        fixture.read(90, "elsewhere", "");
        let tags = json!([{"n": "own", "ts": 103}, {"id": 1}, {"n": null, "ts": 102}]);
        let data = json!({"tags": tags, "site": "s", "padding": padding});
        fixture.read(
            104,
            "t",
            json!({"data": data, "n": "outer", "ts": 101, "w": [1, 2]}).to_string(),
        );
        assert_eq!(fixture.alerts(), ["101 s", "101 outer", "101 3", "102 s", "103 s", "103 own"]);
        assert_eq!(fixture.outcomes, [Outcome::Unmatched]);
    }
}

#[test]
fn a_batch_takes_lists_of_every_shape() {
    let mut fixture =
        Fixture::new(&format!(r#"payload "t" batch list. on "t" call echo(value). {ECHO}"#));
    fixture.read(1, "t", r#"{"list": [1, "two"],}"#);
    fixture.read(2, "t", r#"{"list": {"n": "one"}}"#);
    fixture.read(3, "t", r#"{"list": [], "n": "empty"}"#);
    fixture.read(4, "t", r#"{"n": "no list"}"#);
    fixture.read(5, "t", r#"{"list": "[{\"n\": \"inside\"}]"}"#);
    fixture.read(6, "t", b"\xa1\x64list\x81\xa1\x61n\x09");
    fixture.read(7, "t", r#"{"list": [{"n": "cut"}"#);
    let expected = ["1 1", "1 two", "2 one", "4 no list", "5 inside", "6 9"];
    assert_eq!(fixture.alerts()[..expected.len()], expected);
    assert_eq!(fixture.outcomes, [Outcome::Malformed]);
}

#[test]
fn the_items_of_a_batch_survive_in_the_stored_state() {
    let mut fixture = Fixture::new(&format!(r#"payload "t" batch list time ts within 5s. {ECHO}"#));
    fixture.read(100, "t", r#"{"n": 7, "list": [{"ts": 101}, {"ts": 102}]}"#);
    let state = fixture.decoder.memory.clone();
    fixture.decoder = Decoder::new(&fixture.rulebook);
    fixture.decoder.memory = state;
    assert_eq!(fixture.alerts(), ["101 7", "102 7"]);
}

#[test]
fn a_large_outer_field_is_repeated_only_if_it_is_read_and_within_the_limit() {
    let payload = json!({"blob": "x".repeat(1 << 20), "list": vec![1; 100]}).to_string();
    for (field, messages, outcomes) in [("value", 100, 0), ("blob", 0, 1)] {
        let rules = format!(r#"payload "t" batch list. event e on "t" when {field} == 2."#);
        let mut fixture = Fixture::new(&rules);
        fixture.read(1, "t", &payload);
        assert_eq!(fixture.decoder.statistics()[0].messages, messages);
        assert_eq!(fixture.outcomes, vec![Outcome::Malformed; outcomes]);
        assert!(fixture.decoder.take_effort().0 < 10_000);
    }
}

#[test]
fn each_good_line_of_line_protocol_is_a_message() {
    let mut fixture = Fixture::new(
        r#"payload "t" as influx time timestamp within 5s.
           on "t" where measurement == "m" when ok call echo(host). echo(N) :- alert(N, it)."#,
    );
    fixture.read(1_700_000_000, "t", "");
    let lines = "\u{feff}# note\r\nm,host=b ok=t 1700000003000000000\r\nm,host=c ok=\r\n\
        m,host=a\\ 1 ok=TRUE 1700000001000000000\r\nx,host=d ok=t 1700000002\r\n";
    fixture.read(1_700_000_004, "t", lines);
    assert_eq!(fixture.alerts(), ["1700000001 a 1", "1700000003 b"]);
    assert_eq!(fixture.outcomes, [Outcome::Malformed]);
    assert!(fixture.decoder.take_warnings()[0].starts_with("on \"t\", line 3 was skipped"));
}

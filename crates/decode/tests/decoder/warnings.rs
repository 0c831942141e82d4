//! The warnings of expressions that are unknown for every message.

use crate::Fixture;

fn final_warnings(declaration: &str, payloads: &[&str]) -> Vec<String> {
    let mut fixture = Fixture::new(declaration);
    for payload in payloads {
        fixture.read(1, "t", payload);
    }
    fixture.decoder.take_final_warnings()
}

#[test]
fn a_warning_has_the_place_the_cause_and_an_example() {
    let warnings = final_warnings("\nstate hot on \"t\" when temp>30.", &["{\"tmp\":\n1}", "{}"]);
    let expected = "test.rbl:2: in `hot`, `temp > 30` was unknown for all 2 messages: the payload \
        has no field `temp`; did you mean `tmp`? (example: on \"t\", {\"tmp\":\\n1})";
    assert_eq!(warnings, [expected]);
}

#[test]
fn the_likely_cause_is_named() {
    let payload = r#"{"mode": "auto", "rpm": 1400, "ENERGY": {"Power": 1}, "battery-level": 5,
        "a.b": 1, "none": null, "errors": [{"level": "FATAL"}]}"#;
    let cases = [
        ("when rpm > 0 and mode > 5", "`mode > 5` compares the text \"auto\" with the number 5"),
        ("when not rpm", "`rpm` is the number 1400, which is neither true nor false"),
        ("when power > 1", "did you mean `ENERGY.Power`?"),
        ("when battery - level > 1", "did you mean `battery-level`?"),
        ("when a.b > 1", "did you mean `a.b`?"),
        ("when none > 1", "`none` is null"),
        ("when ENERGY > 1", "`ENERGY` is an object"),
        ("when errors > 1", "`errors` is a list"),
        ("when rpm / 0 > 1", "has no result for the number 1400 and the number 0"),
        ("when count(error[*]) > 1", "did you mean `errors`?"),
        ("when sum(errors[*].level) > 1", "something that is not a number"),
        ("when has(errors[levl == 'FATAL'])", "an item has no field `levl`; did you mean `level`?"),
        ("where kind == 1 when other", "`kind == 1` was unknown"),
    ];
    for (condition, cause) in cases {
        let warnings = final_warnings(&format!("event e on \"t\" {condition}."), &[payload]);
        assert!(warnings.len() == 1 && warnings[0].contains(cause), "{condition}: {warnings:?}");
    }
    let warnings = final_warnings("on \"t\" call p(temp). p(_).", &["21.5"]);
    assert!(warnings[0].contains("its only field is `value`"), "{warnings:?}");
}

#[test]
fn what_was_known_once_or_never_read_gives_no_warning() {
    let rules = r#"event a on "t" when x > 1. event b on "t" where x == 9 when y > 1.
        event c on "other" when y > 1. event d on "t" when has(list[v > 1]).
        on "t" when x == 9 call p(y). p(_)."#;
    let payloads = [r#"{"list": [{}]}"#, r#"{"x": 1, "list": [{}, {"v": 0}]}"#, "{}"];
    assert_eq!(final_warnings(rules, &payloads), [""; 0]);
}

#[test]
fn a_live_decoder_warns_once_after_a_few_messages() {
    let mut fixture = Fixture::new(r#"event e on "t" when x > 1."#);
    let counts = [(); 8].map(|()| {
        fixture.read(1, "t", "{}");
        fixture.decoder.take_warnings().len()
    });
    assert_eq!(counts, [0, 0, 1, 0, 0, 0, 0, 0]);
}

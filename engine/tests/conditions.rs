//! What conditions make of payloads.

use crate::harness::{self, Harness};

/// `None` is unknown.
fn truth(condition: &str, payload: &[u8]) -> Option<bool> {
    let rules = format!(
        "state s on \"t/{{line}}\" when {condition}. anomaly yes when s. anomaly no when not s."
    );
    let mut harness = Harness::new(harness::rulebook(&rules), 1);
    harness.deliver(0.0, "t/7", payload);
    harness.alerts().first().map(|alert| alert.name == "yes")
}

#[track_caller]
fn check(expected: Option<bool>, cases: &[(&str, &str)]) {
    for (condition, payload) in cases {
        assert_eq!(truth(condition, payload.as_bytes()), expected, "`{condition}` of {payload:?}");
    }
}

#[test]
fn conditions_that_hold() {
    check(
        Some(true),
        &[
            ("a.b[1].c == 2", r#"{"x":[{"c":0}],"a":{"b":[0,{"c":2}]}}"#),
            (
                "`Flow Rate` >= 1.5 and ENERGY.Power < 1e3",
                r#"{"Flow Rate":1.5,"ENERGY":{"Power":999}}"#,
            ),
            ("value == 'auto'", "auto"),
            ("value == \"auto\"", r#""auto""#),
            ("value == \"ü\\\"\"", r#"{"v\u0061lue":"\u00fc\""}"#),
            ("value == ''", ""),
            ("value == '{not json'", "{not json"),
            ("value[1] == 2", "[1, 2]"),
            ("value > 40", " 41.5\r\n\0"),
            ("t > 40", "\u{feff}{\"t\":\"41\"}"),
            ("value == '007' and value == 7", "007"),
            ("a > b", r#"{"a":"10","b":"9"}"#),
            ("value == true", "TRUE"),
            ("a == true and b == false and c and not d", r#"{"a":1,"b":"0","c":"True","d":false}"#),
            ("id == 9007199254740993 and id != 9007199254740992", r#"{"id":9007199254740993}"#),
            ("id == 18446744073709551615 and id - 1 < id", r#"{"id":18446744073709551615}"#),
            ("(a + 1) * 2 - -3 == 7 and 1 + a / 2 == 1.5", r#"{"a":1}"#),
            ("missing > 1 or a == 1", r#"{"a":1}"#),
            ("b == 2", r#"{"a":nan,"c":-Infinity,"b":2}"#),
            ("a == 2", r#"{"a":1,"a":2}"#),
            ("{line} == 7 and value < 2s", "1.5"),
        ],
    );
}

#[test]
fn conditions_that_fail() {
    check(
        Some(false),
        &[
            ("missing > 1 and a == 2", r#"{"a":1}"#),
            ("value == 'Auto'", "auto"),
            ("value == '1.0'", r#""1""#),
        ],
    );
}

#[test]
fn conditions_that_are_unknown() {
    let deep = format!(r#"{{"a":1,"b":{}{}}}"#, "[".repeat(100_000), "]".repeat(100_000));
    check(
        None,
        &[
            ("a == 1", r#"{"b":1}"#),
            ("not a == 1", r#"{"a":null}"#),
            ("a != 1", r#"{"a":{"b":1}}"#),
            ("a != 1", r#"{"a":"one"}"#),
            ("a != true", r#"{"a":2}"#),
            ("value != 1", "nan"),
            ("value != 1", r#"{"a":1}"#),
            ("1 / a > 0", r#"{"a":0}"#),
            ("a == 1", r#"{"a":1"#),
            ("a == 1", &deep),
            ("missing > 1 or a == 2", r#"{"a":1}"#),
        ],
    );
}

#[test]
fn no_payload_stops_the_decoder() {
    let rules = r#"unit u { event e on "t" key a.b[0] when value[0] > 1 or c == "x". anomaly seen when e. }"#;
    let mut harness = Harness::new(harness::rulebook(rules), 1);
    let mut rng = fastrand::Rng::with_seed(7);
    let whole = br#"{"a":{"b":["k\n",-1.5e3,null]},"c":"x"}"#;
    for _ in 0..20_000 {
        let mut payload = whole.to_vec();
        for _ in 0..rng.usize(1..4) {
            payload[rng.usize(..whole.len())] = *rng.choice(b"{}[]\",:\\u0e \xff\xc3").unwrap();
        }
        payload.truncate(rng.usize(..whole.len() * 2));
        harness.deliver(0.0, "t", &payload);
    }
    harness.deliver(1.0, "t", whole);
    assert_eq!(harness.briefs().last().unwrap(), "1 once anomaly seen k\n");
}

//! The operators and functions of conditions on topics.

use crate::{assert_values, values};

#[test]
fn numeric_functions_keep_integers_exact() {
    assert_values(
        r#"{"big": 9007199254740993, "x": -2.5, "text": "16"}"#,
        &[
            ("abs(-big)", "9007199254740993"),
            ("round(big)", "9007199254740993"),
            ("abs(x)", "2.5"),
            ("round(x)", "-3"),
            ("floor(x)", "-3"),
            ("ceil(x)", "-2"),
            ("sqrt(text) == 4", "true"),
            ("pow(3, 39)", "4052555153018976267"),
            ("pow(2, -1)", "0.5"),
            ("pow(-1, big)", "-1"),
            ("pow(1, big)", "1"),
            ("pow(0, 0)", "1"),
            ("min(big, big - 1)", "9007199254740992"),
            ("max(x, text)", "16"),
            ("-7 mod 3", "2"),
            ("7 mod -3", "-2"),
            ("x mod 2", "1.5"),
            ("1 + 7 mod 4 * 2", "7"),
        ],
    );
}

#[test]
fn a_result_that_does_not_exist_is_unknown() {
    let expressions = [
        "1 / zero",
        "1 mod zero",
        "1.5 mod zero",
        "sqrt(-1)",
        "pow(2, 200)",
        "pow(2, 1e18)",
        "pow(7, 99999999999)",
        "pow(zero, -1)",
        "pow(-8, 0.5)",
        "min(zero, absent)",
        "on + 1",
        "abs(on)",
        "bit(half, 0)",
        "bit(1, -1)",
        "bit(1, 128)",
        "half & 1",
        "on & 1",
        "bit(1e30, 0)",
    ];
    let payload = r#"{"zero": 0, "on": true, "half": 0.5}"#;
    assert_values(payload, &expressions.map(|expression| (expression, "?")));
}

#[test]
fn bits_are_those_of_whole_numbers() {
    assert_values(
        r#"{"word": 5.0, "negative": -2, "full": 18446744073709551615}"#,
        &[
            ("word & 0x4 != 0", "true"),
            ("0 != word & 0x2", "false"),
            ("word & 1 + 1", "0"),
            ("0x1E+2", "32"),
            ("bit(word, 2)", "true"),
            ("bit(word, 1)", "false"),
            ("negative & 0xFFFF", "65534"),
            ("bit(negative, 70)", "true"),
            ("bit(full, 63)", "true"),
            ("bit(full, 64)", "false"),
        ],
    );
}

#[test]
fn ranges_and_sets_are_three_valued() {
    assert_values(
        r#"{"x": 5, "mode": "auto"}"#,
        &[
            ("x in 5..6", "true"),
            ("x in -1..5", "true"),
            ("x not in 1..4.9", "true"),
            ("x in 6..absent", "false"),
            ("x in 1..absent", "?"),
            ("absent not in 1..2", "?"),
            ("mode in ['hand', \"auto\"]", "true"),
            ("mode not in ['hand']", "true"),
            ("mode in [1, 'auto']", "true"),
            ("mode in [1, 'hand']", "?"),
            ("not x in [4, 6] and x in [2 + 3]", "true"),
        ],
    );
}

#[test]
fn text_functions_take_any_value_as_text() {
    assert_values(
        r#"{"log": "Ölstand JAM E104", "code": 404, "on": true, "row": "a,,3.1"}"#,
        &[
            ("lower(log)", "ölstand jam e104"),
            ("contains(log, 'jam')", "false"),
            ("starts_with(code, 40)", "true"),
            ("ends_with(on, 'ue')", "true"),
            (r#"matches(log, "E\d{3}$")"#, "true"),
            ("matches(code, '^5')", "false"),
            ("split(row, ',')[0]", "a"),
            ("split(row, ',')[1] == ''", "true"),
            ("split(lower(log), ' ')[2]", "e104"),
            ("split(row, ',')[2] < 3.3", "true"),
            ("split(row, ',')[3]", "?"),
            ("contains(absent, '')", "?"),
        ],
    );
}

#[test]
fn number_finds_the_first_number_in_a_text() {
    let cases = [
        ("E-104", "104"),
        ("T=-3.5C", "-3.5"),
        ("is −4 °C", "-4"),
        ("1e-1 bar", "0.1"),
        ("12eggs", "12"),
        ("No.5", "5"),
        ("at -.5", "-0.5"),
        ("wait...5", "5"),
        ("v1.2.3", "1.2"),
        ("word 0x1F!", "31"),
        ("id 9007199254740993.", "9007199254740993"),
        ("x 1e999", "?"),
        ("none", "?"),
    ];
    let found = values("number(value)", &cases.map(|(text, _)| text));
    assert_eq!(found, cases.map(|(_, number)| number));
}

#[test]
fn has_is_never_unknown() {
    let there = [r#"{"x": 0}"#, r#"{"x": ""}"#, r#"{"x": []}"#, r#"{"x": {}}"#, r#"{"x": false}"#];
    assert_eq!(values("has(x)", &there), ["true"; 5]);
    let absent = [r#"{"x": null}"#, r#"{"x": nan}"#, r#"{"y": 1}"#, "text", r#"{"x": 1"#];
    assert_eq!(values("has(x)", &absent), ["false"; 5]);
    assert_eq!(values("has(value)", &["text", "[]", "null"]), ["true", "true", "false"]);
    assert_eq!(values("has(1 / value)", &["1", "0"]), ["true", "false"]);
}

#[test]
fn the_new_words_are_still_names_of_fields() {
    assert_values(
        r#"{"mod": 7, "in": 4, "min": 1, "has": 2, "where": 3, "over": 9}"#,
        &[("mod mod in", "3"), ("in in min..over", "true"), ("max(min, has) + where", "5")],
    );
}

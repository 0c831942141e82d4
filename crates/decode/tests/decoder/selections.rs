//! Selections from lists, and paths that read on into strings.

use fastrand::Rng;
use knomes_decode::Outcome;
use serde_json::{Value, json};

use crate::{Fixture, assert_values, values};

#[test]
fn a_path_gives_its_first_match_or_all_of_them() {
    assert_values(
        r#"{"tags": [{"id": "a"}, {"id": "a", "v": 4}, 7, {"id": "b", "v": "1", "value": 2}]}"#,
        &[
            ("tags[id == 'a'].v", "4"),
            ("tags[id == 'c'].v", "?"),
            ("tags[id == 'a']", "?"),
            ("tags[value > 5]", "7"),
            ("tags[value == 2].id", "b"),
            ("has(tags[id == 'b'])", "true"),
            ("has(tags[id == 'a'].value)", "false"),
            ("count(tags)", "4"),
            ("count(tags[*].v)", "2"),
            ("count(tags[not has(v)])", "2"),
            ("sum(tags[*].v)", "5"),
            ("avg(tags[*].v)", "2.5"),
            ("min(tags[*].v)", "1"),
            ("max(tags[*].v)", "4"),
            ("sum(tags[*].id)", "?"),
            ("sum(tags[*].misspelt)", "?"),
        ],
    );
}

#[test]
fn an_empty_list_differs_from_a_missing_one() {
    let payloads = [
        r#"{"w": []}"#,
        "{}",
        r#"{"w": null}"#,
        r#"{"w": 3}"#,
        r#"{"w": [1, null]}"#,
        r#"{"w": [1, nan]}"#,
    ];
    assert_eq!(values("count(w[*])", &payloads), ["0", "?", "?", "1", "2", "2"]);
    assert_eq!(values("sum(w[*])", &payloads), ["0", "?", "?", "3", "1", "?"]);
    assert_eq!(values("max(w[*])", &payloads), ["?", "?", "?", "3", "1", "?"]);
    assert_eq!(values("avg(w[*])", &payloads), ["?", "?", "?", "3", "1", "?"]);
    assert_eq!(values("has(w[*])", &payloads), ["false", "false", "false", "true", "true", "true"]);
}

#[test]
fn a_whole_payload_can_be_the_list() {
    let payloads = ["\u{feff}[ 1 ,\r\n 2, ]\0", "4", "007", "[1, 2", r#""[5, 6]""#];
    assert_eq!(values("sum(value[*])", &payloads), ["3", "4", "7", "?", "11"]);
}

#[test]
fn selections_nest() {
    assert_values(
        r#"{"m": [{"n": "a", "p": [1, 2]}, {"n": "b", "p": [30, 40]}, {"n": "c"}], "g": [[1], [2, 3]]}"#,
        &[
            ("sum(m[*].p[*])", "73"),
            ("sum(m[*].p[1])", "42"),
            ("m[sum(p[*]) > 10].n", "b"),
            ("m[has(p[value == 2])].n", "a"),
            ("count(m[n != 'a'].p[value < 35])", "1"),
            ("sum(g[*][*])", "6"),
            ("sum(g[1][*])", "5"),
        ],
    );
}

#[test]
fn a_condition_on_items_can_read_the_topic() {
    let rules = r#"on "t/{id}" call echo(tags[name == {id}].v). echo(N) :- alert(N, it)."#;
    let mut fixture = Fixture::new(rules);
    fixture.read(1, "t/b", r#"{"tags": [{"name": "a", "v": 1}, {"name": "b", "v": 2}]}"#);
    assert_eq!(fixture.alerts(), ["1 2"]);
}

#[test]
fn a_path_reads_on_into_a_string_that_holds_json() {
    let inner = json!({"amps": 7, "more": json!({"w": [1, 2]}).to_string()}).to_string();
    let payload =
        json!({"data": inner, "list": [inner], "broken": r#"{"amps": 7"#, "array": " [4] "});
    assert_values(
        &payload.to_string(),
        &[
            ("data.amps", "7"),
            ("data.more.w[1]", "2"),
            ("sum(data.more.w[*])", "3"),
            ("starts_with(data, '{') and data.amps == 7", "true"),
            ("sum(list[amps == 7].more.w[*])", "3"),
            ("array[0]", "4"),
            ("broken.amps", "?"),
        ],
    );
}

#[test]
fn a_list_over_the_limit_is_unknown_and_reported() {
    let ones = |count: usize| format!("[{}2]", "1,".repeat(count - 1));
    let payloads = [ones(100_000), ones(100_001)];
    assert_eq!(values("sum(value[*])", &payloads), ["100001", "?"]);
    assert_eq!(values("has(value[value == 2])", &payloads), ["true", "true"]);
    let nested = [format!("[[1], {}]", payloads[1])];
    assert_eq!(values("count(value[sum(value[*]) > 0])", &nested), ["?"]);

    let mut fixture = Fixture::new(r#"state s on "t" when sum(value[*]) > 0. anomaly a when s."#);
    fixture.read(1, "t", &payloads[1]);
    assert_eq!(fixture.outcomes, [Outcome::Malformed]);
    assert!(fixture.decoder.take_warnings()[0].contains("over 100000 items"));
}

#[test]
fn a_deeply_nested_string_is_not_followed() {
    let deep = format!(r#"{{"x": 1, "y": {}{}}}"#, "[".repeat(100_000), "]".repeat(100_000));
    assert_values(
        &json!({"data": deep}).to_string(),
        &[("data.x", "?"), ("count(data[*].x)", "0")],
    );
}

/// One step of a random path.
#[derive(Clone, Copy)]
enum Step {
    Member(&'static str),
    Index(usize),
    All,
    /// `[NAME > 1]`
    Above(&'static str),
}

const NAMES: [&str; 2] = ["a", "b"];

fn random_json(rng: &mut Rng, depth: usize) -> Value {
    match rng.usize(..if depth == 0 { 4 } else { 14 }) {
        0 => Value::Null,
        1..4 => json!(rng.i64(0..5)),
        4..8 => (0..rng.usize(..4)).map(|_| random_json(rng, depth - 1)).collect(),
        8..13 => {
            let names = &NAMES[rng.usize(..4) / 3..];
            names.iter().map(|name| (*name, random_json(rng, depth - 1))).collect()
        }
        _ => json!(json!([random_json(rng, depth - 1)]).to_string()),
    }
}

/// The array that a string holds, or else the value itself.
fn unwrapped(json: &Value) -> Value {
    json.as_str().map_or_else(|| json.clone(), |text| serde_json::from_str(text).unwrap())
}

/// Follows a path through parsed JSON. What is missing on the way gives a null.
fn matches(json: &Value, path: &[Step]) -> Vec<Value> {
    let Some((step, rest)) = path.split_first() else { return vec![json.clone()] };
    let json = unwrapped(json);
    let items = json.as_array().cloned().unwrap_or_else(|| vec![json.clone()]);
    let next = match *step {
        _ if json.is_null() => vec![Value::Null],
        Step::Member(name) => vec![json[name].clone()],
        Step::Index(index) => vec![json[index].clone()],
        Step::All => items,
        Step::Above(name) => {
            let is_above = |item: &Value| {
                let tested = if name == "value" { item } else { &item[name] };
                tested.as_i64().is_some_and(|number| number > 1)
            };
            items.into_iter().filter(is_above).collect()
        }
    };
    next.iter().flat_map(|json| matches(json, rest)).collect()
}

#[test]
fn random_selections_agree_with_a_walk_through_parsed_json() {
    let mut rng = Rng::with_seed(1);
    let mut known_sums = 0;
    for _ in 0..40 {
        let mut path = vec![Step::Member("a")];
        let mut written = "a".to_owned();
        for position in 0..rng.usize(1..4) {
            let name = NAMES[rng.usize(..2)];
            let (step, text) = match rng.usize(..if position == 0 { 4 } else { 7 }) {
                0 | 1 => (Step::All, "[*]".into()),
                2 => (Step::Above(name), format!("[{name} > 1]")),
                3 => (Step::Above("value"), "[value > 1]".into()),
                4 => (Step::Index(1), "[1]".into()),
                _ => (Step::Member(name), format!(".{name}")),
            };
            path.push(step);
            written += &text;
        }
        let documents: Vec<Value> =
            (0..100).map(|_| json!({"a": random_json(&mut rng, 4)})).collect();
        let payloads: Vec<String> = documents.iter().map(|json| format!("{json:#}")).collect();
        let [has, sum, max] = ["has", "sum", "max"]
            .map(|function| values(&format!("{function}({written})"), &payloads));
        let first = values(&written, &payloads);
        for (index, document) in documents.iter().enumerate() {
            let all = matches(document, &path);
            let found: Vec<&Value> = all.iter().filter(|json| !json.is_null()).collect();
            let numbers: Option<Vec<i64>> = found.iter().map(|json| json.as_i64()).collect();
            let show = |number: Option<i64>| number.map_or("?".into(), |number| number.to_string());
            let expected_first = match found.first() {
                Some(Value::String(text)) => text.clone(),
                other => show(other.and_then(|json| json.as_i64())),
            };
            let expected_sum = match &numbers {
                Some(numbers) if !numbers.is_empty() || all.is_empty() => {
                    Some(numbers.iter().sum())
                }
                Some(_) | None => None,
            };
            let expected_max = numbers.and_then(|numbers| numbers.into_iter().max());
            known_sums += usize::from(expected_sum > Some(0));
            assert_eq!(
                [&has[index], &first[index], &sum[index], &max[index]].map(String::clone),
                [
                    (!found.is_empty()).to_string(),
                    expected_first,
                    show(expected_sum),
                    show(expected_max)
                ],
                "{written} of {document}"
            );
        }
    }
    assert!(known_sums > 100, "{known_sums}");
}

#[test]
fn a_long_topic_is_read_for_a_limited_number_of_items() {
    let run = |expression: &str, level_bytes: usize, items: usize| {
        let rules = format!(r#"on "t/{{dev}}" call echo({expression}). echo(N) :- alert(N, it)."#);
        let mut fixture = Fixture::new(&rules);
        let payload = json!({"tags": vec![json!({"ids": ["x"]}); items]});
        fixture.read(1, &format!("t/{}", "d".repeat(level_bytes)), payload.to_string());
        let is_reported = fixture.decoder.take_warnings().concat().contains("1 MiB of the topic");
        assert_eq!(fixture.outcomes == [Outcome::Malformed], is_reported);
        (fixture.alerts().concat(), is_reported)
    };
    for (expression, value) in [
        ("has(tags[ids[0] == {dev}])", "1 false"),
        ("count(tags[ids[0] == lower({dev})])", "1 0"),
        ("has(tags[has(ids[value == {dev}])])", "1 false"),
    ] {
        assert_eq!(run(expression, 1_000, 2_000), (value.into(), false), "{expression}");
        assert_eq!(run(expression, 60_000, 17), (value.into(), false), "{expression}");
        assert_eq!(run(expression, 60_000, 18), (String::new(), true), "{expression}");
    }
    assert_eq!(run(r#"count(tags[ids[0] == "x"])"#, 60_000, 100), ("1 100".into(), false));
}

//! Decodes messages through the public API, and lets an engine show what they injected.

#![cfg(test)]

mod expressions;
mod selections;
mod sources;
mod splitting;
mod warnings;

use std::sync::Arc;

use knomes_decode::{Decoder, FieldWalker, Message, Origin, Outcome, Statistics};
use knomes_engine::{Alert, Batch, Engine, Options, Output, Rulebook, Semantics, Time};
use knomes_rules::{Field, Source};

/// Raises an alert that is named after the field `n` of each message on the topic `t`.
const ECHO: &str = r#"on "t" call echo(n). echo(N) :- alert(N, it)."#;

fn at(seconds: i64) -> Time {
    Time(seconds * 1_000_000)
}

struct Fixture {
    rulebook: Arc<Rulebook>,
    decoder: Decoder,
    batch: Batch,
    outcomes: Vec<Outcome>,
}

impl Fixture {
    fn new(rules: &str) -> Fixture {
        let sources = [Source::new("test.rbl", rules)];
        let compiled = knomes_rules::compile(&sources);
        let Some(program) = compiled.program else {
            panic!("{}", compiled.diagnostics.render(&sources, false));
        };
        let rulebook = Arc::new(Rulebook::new(program).unwrap());
        let decoder = Decoder::new(&rulebook);
        Fixture { rulebook, decoder, batch: Batch::default(), outcomes: Vec::new() }
    }

    fn read(&mut self, seconds: i64, topic: &str, payload: impl AsRef<[u8]>) {
        let payload = payload.as_ref();
        let message = Message { time: at(seconds), topic, payload, origin: Origin::Live };
        self.decoder.read(&message, &mut self.batch, &mut |_, outcome| self.outcomes.push(outcome));
    }

    /// Ends the input, and returns `SECONDS NAME` for each alert, with any key after the name.
    fn alerts(&mut self) -> Vec<String> {
        self.decoder.finish(&mut self.batch, &mut |_, outcome| self.outcomes.push(outcome));
        let mut engine = Engine::new(self.rulebook.clone(), Options::default()).unwrap();
        let mut output = Output::default();
        engine.submit(std::mem::take(&mut self.batch), &mut output).unwrap();
        engine.finish(&mut output).unwrap();
        let describe = |alert: &Alert| {
            let key = alert.key.as_ref().map(|key| format!(" {key}")).unwrap_or_default();
            format!("{} {}{key}", alert.time.as_seconds(), alert.name)
        };
        output.alerts.iter().map(describe).collect()
    }
}

/// The value of an expression for each payload, as text. Unknown is `?`.
fn values(expression: &str, payloads: &[impl AsRef<[u8]>]) -> Vec<String> {
    let rules = format!(r#"on "t" call echo({expression}). echo(N) :- alert(N, it)."#);
    let mut fixture = Fixture::new(&rules);
    for (second, payload) in (0..).zip(payloads) {
        fixture.read(second, "t", payload);
    }
    let mut values = vec!["?".to_owned(); payloads.len()];
    for alert in fixture.alerts() {
        let (second, value) = alert.split_once(' ').unwrap();
        values[second.parse::<usize>().unwrap()] = value.into();
    }
    values
}

/// Checks the value of each expression for one payload.
fn assert_values(payload: &str, cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        assert_eq!(values(expression, &[payload]), [*expected], "{expression} of {payload}");
    }
}

#[test]
fn json_and_cbor_give_their_fields() {
    let mut fixture = Fixture::new(ECHO);
    fixture.read(1, "t", r#"{"other": [1, {"n": 0}], "n": 7}"#);
    fixture.read(2, "t", "\u{feff}{\"x\": nan, \"n\": \"a\\u0062\",}\0rest");
    fixture.read(3, "t", b"\xa1\x61n\x09");
    assert_eq!(fixture.alerts(), ["1 7", "2 ab", "3 9"]);
    assert_eq!(fixture.outcomes, []);
}

#[test]
fn each_problem_is_reported() {
    let rules = r#"payload "binary" as cbor. on "spBv1.0/#" call echo(n)."#;
    let mut fixture = Fixture::new(&format!("{rules} {ECHO}"));
    fixture.read(1, "elsewhere", "1");
    fixture.read(2, "t", r#"{"n": 7"#);
    fixture.read(3, "binary", b"\xff");
    // One metric, which has the alias 7 and no name.
    fixture.read(4, "spBv1.0/group/NDATA/node", b"\x12\x02\x10\x07");
    assert!(fixture.alerts().is_empty());
    let expected =
        [Outcome::Unmatched, Outcome::Malformed, Outcome::Unreadable, Outcome::UnknownAlias];
    assert_eq!(fixture.outcomes, expected);
}

#[test]
fn statistics_count_matches_and_missing_fields() {
    let mut fixture = Fixture::new(r#"state hot on "t" when n > 5. anomaly a when hot."#);
    for payload in [r#"{"n": 7}"#, r#"{"n": 1}"#, r#"{"m": 7}"#] {
        fixture.read(1, "t", payload);
    }
    let missing = vec![("n".to_owned(), 1)];
    let expected = Statistics { messages: 3, matched: 1, unknown: 1, missing };
    assert_eq!(fixture.decoder.statistics(), [expected]);
}

#[test]
fn messages_are_ordered_by_event_time_within_the_allowed_lateness() {
    let mut fixture = Fixture::new(&format!(r#"payload "t" batch time ts within 5s. {ECHO}"#));
    fixture.read(100, "t", "[]");
    fixture.read(104, "t", r#"[{"ts": 103, "n": "c"}, {"ts": 101, "n": "a"}]"#);
    fixture.read(105, "t", r#"{"ts": 102, "n": "b"}"#);
    fixture.read(105, "t", r#"{"ts": 99, "n": "late"}"#);
    assert_eq!(fixture.decoder.next_due(None), Some(at(106)));
    assert_eq!(fixture.alerts(), ["101 a", "102 b", "103 c", "105 late"]);
    assert_eq!(fixture.outcomes, [Outcome::BadTime]);
}

#[test]
fn a_backlog_keeps_its_arrival_times_and_nothing_overtakes_it() {
    let mut fixture = Fixture::new(&format!(r#"payload "t" time ts within 5s. {ECHO}"#));
    fixture.decoder.pause(at(100), &mut fixture.batch, &mut |_, _| {});
    fixture.read(200, "t", r#"{"ts": 150, "n": "backlog"}"#);
    assert_eq!(fixture.decoder.next_due(Some(at(110))), None);
    fixture.decoder.resume(at(201), &mut fixture.batch, &mut |_, _| {});
    fixture.read(202, "t", r#"{"ts": 199, "n": "live"}"#);
    assert_eq!(fixture.alerts(), ["200 backlog", "201 live"]);
    assert_eq!(fixture.outcomes, []);
}

#[test]
fn a_new_decoder_inherits_the_buffered_messages() {
    let mut fixture = Fixture::new(&format!(r#"payload "t" time ts within 5s. {ECHO}"#));
    fixture.read(100, "t", r#"{"ts": 101, "n": 7}"#);
    let earlier = std::mem::replace(&mut fixture.decoder, Decoder::new(&fixture.rulebook));
    fixture.decoder.inherit(earlier);
    assert_eq!(fixture.alerts(), ["101 7"]);
}

#[test]
fn the_field_walker_visits_every_field_outside_arrays() {
    let mut fields = Vec::new();
    let payload = br#"{"a": {"b": "1.5", "c": [1]}, "d": "TRUE", "e": "on", "f": null}"#;
    FieldWalker::default().fields("t", payload, &mut |path, value| {
        fields.push(format!("{} {value:?}", Field(path.to_vec())));
    });
    assert_eq!(fields, ["a.b Number(1.5)", "d Truth(true)", r#"e Text("on")"#]);
}

#[test]
fn format_1_reads_no_field_key_or_time_from_a_string_even_after_a_reload() {
    let rules = r#"
        payload "timed" time data.ts within 5s.
        on "field" call echo(data.n).
        on "timed" call echo(n).
        echo(N) :- alert(N, it).
        unit u { state high on "keyed" key data.n when n > 0. anomaly overload when high. }"#;
    let alerts = |semantics| {
        let mut fixture = Fixture::new(rules);
        fixture.decoder.set_semantics(semantics);
        let earlier = std::mem::replace(&mut fixture.decoder, Decoder::new(&fixture.rulebook));
        fixture.decoder.inherit(earlier);
        for (second, topic) in [(100, "field"), (101, "keyed"), (104, "timed")] {
            fixture.read(second, topic, r#"{"n": 1, "data": "{\"n\": 7, \"ts\": 103}"}"#);
        }
        fixture.alerts()
    };
    assert_eq!(alerts(Semantics::Format1), ["104 1"]);
    assert_eq!(alerts(Semantics::Current), ["100 7", "101 overload 7", "103 1"]);
}

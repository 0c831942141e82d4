//! A test bench: messages in, alerts out.

use std::sync::Arc;

use knomes_decode::{Message, Origin, Outcome, Reader};
use knomes_engine::{Alert, Batch, Engine, Options, Output, Rulebook, Time};
use knomes_rules::{Program, Source};

pub(crate) fn program(rules: &str) -> Program {
    let sources = [Source::new("test.rbl", rules)];
    let compiled = knomes_rules::compile(&sources);
    compiled.program.unwrap_or_else(|| panic!("{}", compiled.diagnostics.render(&sources, false)))
}

pub(crate) fn rulebook(rules: &str) -> Arc<Rulebook> {
    Arc::new(Rulebook::new(program(rules)).unwrap())
}

fn at(seconds: f64) -> Time {
    Time((seconds * 1e6).round() as i64)
}

pub(crate) struct Bench {
    engine: Engine,
    reader: Reader,
    batch: Batch,
    output: Output,
    /// Of the messages that were not simply used.
    pub outcomes: Vec<Outcome>,
}

impl Bench {
    pub(crate) fn new(rulebook: Arc<Rulebook>, shards: usize) -> Bench {
        Bench::with(rulebook, Options { shards: shards.try_into().unwrap(), ..Options::default() })
    }

    pub(crate) fn with(rulebook: Arc<Rulebook>, options: Options) -> Bench {
        let reader = Reader::new(&rulebook);
        let engine = Engine::new(rulebook, options).unwrap();
        Bench {
            engine,
            reader,
            batch: Batch::default(),
            output: Output::default(),
            outcomes: Vec::new(),
        }
    }

    pub(crate) fn deliver(&mut self, seconds: f64, topic: &str, payload: &[u8], retained: bool) {
        let message = Message { time: at(seconds), topic, payload, origin: Origin::new(retained) };
        self.reader.read(&message, &mut self.batch, &mut |_, outcome| self.outcomes.push(outcome));
    }

    /// Each line is `SECONDS [retained] [TOPIC [PAYLOAD]]`, `SECONDS (lost)` or `SECONDS (back)`.
    pub(crate) fn play(&mut self, lines: &str) -> &mut Bench {
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (seconds, rest) = line.split_once(' ').unwrap_or((line, ""));
            let (seconds, unmarked) = (seconds.parse().unwrap(), rest.strip_prefix("retained "));
            let message = unmarked.unwrap_or(rest);
            let (topic, payload) = message.split_once(' ').unwrap_or((message, ""));
            let report = &mut |_: &str, outcome| self.outcomes.push(outcome);
            match topic {
                "" => self.reader.tick(at(seconds), &mut self.batch, report),
                "(lost)" | "(back)" => {
                    self.reader.hold(at(seconds), topic == "(lost)", &mut self.batch, report)
                }
                _ => self.deliver(seconds, topic, payload.as_bytes(), unmarked.is_some()),
            }
        }
        self
    }

    /// Goes on in a new engine, from the bytes that this one saves.
    pub(crate) fn restart(&mut self, shards: usize) -> &mut Bench {
        self.end_batch();
        let bytes = postcard::to_stdvec(&(
            self.engine.save(&mut self.output).unwrap(),
            &self.reader.memory,
        ))
        .unwrap();
        let (saved, memory) = postcard::from_bytes(&bytes).unwrap();
        Bench { engine: self.engine, reader: self.reader, .. } =
            Bench::new(self.engine.rulebook().clone(), shards);
        self.reader.memory = memory;
        self.engine.restore(saved).unwrap();
        self
    }

    pub(crate) fn end_batch(&mut self) {
        self.engine.submit(std::mem::take(&mut self.batch), &mut self.output).unwrap();
    }

    pub(crate) fn reload(&mut self, rulebook: Arc<Rulebook>) -> &mut Bench {
        self.end_batch();
        let earlier = std::mem::replace(&mut self.reader, Reader::new(&rulebook));
        self.reader.succeed(earlier);
        self.engine.reload(rulebook, &mut self.output).unwrap();
        self
    }

    /// What has come out since the last time of asking.
    pub(crate) fn output(&mut self) -> Output {
        self.end_batch();
        self.engine.finish(&mut self.output).unwrap();
        std::mem::take(&mut self.output)
    }

    /// After all that was played has taken effect.
    pub(crate) fn engine(&mut self) -> &mut Engine {
        self.output();
        &mut self.engine
    }

    pub(crate) fn instances(&mut self) -> usize {
        self.engine().instances()
    }

    pub(crate) fn alerts(&mut self) -> Vec<Alert> {
        let output = self.output();
        assert_eq!(output.faults, []);
        output.alerts
    }

    pub(crate) fn briefs(&mut self) -> Vec<String> {
        self.alerts().iter().map(brief).collect()
    }
}

/// `SECONDS STATUS KIND NAME [KEY]`, and the suspects if there are any.
pub(crate) fn brief(alert: &Alert) -> String {
    let key = alert.key.as_ref().map(|key| format!(" {key}")).unwrap_or_default();
    let suspects = if alert.suspects.is_empty() {
        String::new()
    } else {
        format!(": {}", alert.suspects.join(" "))
    };
    format!(
        "{} {} {} {}{key}{suspects}",
        alert.time.as_seconds(),
        alert.status.as_str(),
        alert.kind,
        alert.name
    )
}

/// The alerts that the messages give, after seeing that three shards give the same as one.
pub(crate) fn alerts(rules: &str, messages: &str) -> Vec<Alert> {
    let rulebook = rulebook(rules);
    let [one, three] =
        [1, 3].map(|shards| Bench::new(rulebook.clone(), shards).play(messages).alerts());
    assert_eq!(one, three);
    one
}

#[track_caller]
pub(crate) fn expect(rules: &str, messages: &str, expected: &[&str]) {
    assert_eq!(alerts(rules, messages).iter().map(brief).collect::<Vec<_>>(), expected);
}

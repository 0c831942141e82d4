//! Wires the rules, the decoder and the engine together, as a user of the libraries would.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::Arc;

use knomes_decode::{Memory, Message, Origin, Outcome, Reader};
use knomes_engine::{
    Alert, Asking, Batch, Engine, Graph, Options, Output, Rulebook, Saved, Strategy, Time,
};
use knomes_rules::{Source, Term};

pub(crate) const PUMPS: &str = r#"
unit pump {
  event start   on "plant/{pump}/cmd"   when action == "start".
  state open    on "plant/{pump}/valve" when position >= 95.
  state current on "plant/{pump}/coil"  when amps > 0.2.
  state hot     on "plant/{pump}/temp"  when value > 90.
  script startup: start -> open within 2s severity critical.
  chain drive: [start] -> relay -> valve -> [open].
  anomaly overheat when hot suspects motor.
}
~faulty(relay) :- holds(current).

feeds(panel_a, p1).
feeds(panel_b, p2).
stuck_on(Panel, Pump) :- feeds(Panel, Pump), overdue(Pump, pump, startup, _).
"#;

pub(crate) const START: &str = r#"{"action": "start"}"#;

pub(crate) fn at(seconds: i64) -> Time {
    Time(seconds * 1_000_000)
}

pub(crate) fn rulebook(rules: &str) -> Arc<Rulebook> {
    let sources = [Source::new("rules.rbl", rules)];
    let compiled = knomes_rules::compile(&sources);
    assert_eq!(compiled.diagnostics.render(&sources, false), "");
    Arc::new(Rulebook::new(compiled.program.unwrap()).unwrap())
}

/// Writes each alert as `STATUS KIND NAME KEY`.
pub(crate) fn briefs(alerts: &[Alert]) -> Vec<String> {
    let brief = |alert: &Alert| {
        let key = alert.key.as_deref().unwrap_or("-");
        format!("{} {} {} {key}", alert.status.as_str(), alert.kind, alert.name)
    };
    alerts.iter().map(brief).collect()
}

pub(crate) struct Plant {
    pub engine: Engine,
    pub reader: Reader,
    /// What became of the messages that were not simply used.
    pub outcomes: Vec<Outcome>,
    batch: Batch,
}

impl Plant {
    pub(crate) fn new(rules: &str, shards: usize) -> Plant {
        let rulebook = rulebook(rules);
        let options = Options { shards: NonZeroUsize::new(shards).unwrap(), max_instances: 1000 };
        Plant {
            reader: Reader::new(&rulebook),
            engine: Engine::new(rulebook, options).unwrap(),
            outcomes: Vec::new(),
            batch: Batch::default(),
        }
    }

    pub(crate) fn read(&mut self, message: &Message<'_>) {
        self.reader.read(message, &mut self.batch, &mut |_, outcome| self.outcomes.push(outcome));
    }

    pub(crate) fn publish(&mut self, time: Time, topic: &str, payload: &str) {
        self.read(&Message { time, topic, payload: payload.as_bytes(), origin: Origin::Live });
    }

    pub(crate) fn tick(&mut self, time: Time) {
        self.reader.tick(time, &mut self.batch, &mut |_, _| {});
    }

    pub(crate) fn pause_timers(&mut self, time: Time) {
        self.reader.hold(time, true, &mut self.batch, &mut |_, _| {});
    }

    pub(crate) fn resume_timers(&mut self, time: Time) {
        self.reader.hold(time, false, &mut self.batch, &mut |_, _| {});
    }

    /// Ends the wait for late messages, which rules with a `payload` time ask for.
    pub(crate) fn flush(&mut self) {
        self.reader.finish(&mut self.batch, &mut |_, _| {});
    }

    /// Runs the inputs that have come since the last call, and returns their alerts.
    pub(crate) fn run(&mut self) -> Vec<Alert> {
        let mut output = Output::default();
        self.engine.submit(std::mem::take(&mut self.batch), &mut output).unwrap();
        self.engine.finish(&mut output).unwrap();
        assert_eq!(output.faults, []);
        output.alerts
    }

    /// Changes the rules, and returns the alerts that the change gives.
    pub(crate) fn reload(&mut self, rules: &str) -> Vec<Alert> {
        let rulebook = rulebook(rules);
        let earlier = std::mem::replace(&mut self.reader, Reader::new(&rulebook));
        self.reader.succeed(earlier);
        let mut output = Output::default();
        self.engine.reload(rulebook, &mut output).unwrap();
        output.alerts
    }

    pub(crate) fn save(&mut self) -> Saved {
        self.engine.save(&mut Output::default()).unwrap()
    }

    pub(crate) fn restore(&mut self, saved: Saved, memory: Memory) {
        self.engine.restore(saved).unwrap();
        self.reader.memory = memory;
    }

    /// Returns the sorted answers to a goal, each with its values separated by spaces.
    pub(crate) fn ask(&mut self, goal: &str) -> Vec<String> {
        let rulebook = self.engine.rulebook().clone();
        let Ok(query) = rulebook.program().query(&Source::new("goal", goal)) else {
            panic!("`{goal}` does not compile");
        };
        let snapshot = self.engine.snapshot(&query, &mut Output::default()).unwrap();
        let graph = Graph::new(rulebook, NonZeroUsize::new(2).unwrap(), Strategy::Hash, 0);
        let mut answers = Vec::new();
        let mut sink = |answer: &[Term]| {
            let values: Vec<String> = answer.iter().map(Term::to_plain_string).collect();
            answers.push(values.join(" "));
            ControlFlow::Continue(())
        };
        graph.ask(&query, &snapshot, Asking::default(), &mut sink).unwrap();
        answers.sort();
        answers
    }
}

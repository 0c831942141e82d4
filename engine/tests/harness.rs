//! The test harness: a monitor on a virtual clock, with messages and alerts as lines of text.

use std::sync::Arc;

use knomes_decode::{Decoder, Message, Origin, Outcome};
use knomes_engine::{
    Alert, DetailedAlert, DetailedOutput, Engine, Options, Output, Rulebook, Time,
};
use knomes_monitor::{FeedEvent, Monitor};
use knomes_rules::{Program, Source};

pub(crate) fn program(rules: &str) -> Program {
    compile(&[Source::new("test.rbl", rules)])
}

pub(crate) fn compile(sources: &[Source]) -> Program {
    let compiled = knomes_rules::compile(sources);
    compiled.program.unwrap_or_else(|| panic!("{}", compiled.diagnostics.render(sources, false)))
}

pub(crate) fn rulebook(rules: &str) -> Arc<Rulebook> {
    Arc::new(Rulebook::new(program(rules)).unwrap())
}

pub(crate) fn at(seconds: f64) -> Time {
    Time((seconds * 1e6).round() as i64)
}

/// The event of a message that arrives at this time.
pub(crate) fn message<'a>(
    seconds: f64,
    topic: &'a str,
    payload: &'a [u8],
    origin: Origin,
) -> FeedEvent<'a> {
    FeedEvent::Message(Message { time: at(seconds), topic, payload, origin })
}

/// Parses a line for [`Harness::play`].
pub(crate) fn parse_event(line: &str) -> FeedEvent<'_> {
    let (seconds, rest) = line.split_once(' ').unwrap_or((line, ""));
    let seconds = seconds.parse().unwrap();
    let origin = Origin::new(rest.starts_with("retained "));
    let rest = rest.strip_prefix("retained ").unwrap_or(rest);
    let (topic, payload) = rest.split_once(' ').unwrap_or((rest, ""));
    match topic {
        "" => FeedEvent::Tick(at(seconds)),
        "(lost)" => FeedEvent::PauseTimers(at(seconds)),
        "(back)" => FeedEvent::ResumeTimers(at(seconds)),
        _ => message(seconds, topic, payload.as_bytes(), origin),
    }
}

fn options(shards: usize) -> Options {
    Options { shards: shards.try_into().unwrap(), ..Options::default() }
}

/// A monitor whose batches end only where the test says so.
pub(crate) struct Harness {
    monitor: Monitor,
    /// What the monitors before a restart have given.
    earlier_output: DetailedOutput,
    /// The outcomes of the messages that were unmatched or had a problem.
    pub outcomes: Vec<Outcome>,
}

impl Harness {
    pub(crate) fn new(rulebook: Arc<Rulebook>, shards: usize) -> Harness {
        Harness::with_options(rulebook, options(shards))
    }

    pub(crate) fn with_options(rulebook: Arc<Rulebook>, options: Options) -> Harness {
        let monitor = Monitor::new(rulebook, options).unwrap();
        Harness { monitor, earlier_output: DetailedOutput::default(), outcomes: Vec::new() }
    }

    pub(crate) fn push(&mut self, event: &FeedEvent<'_>) {
        self.monitor.stage.push(event, &mut |_, outcome| self.outcomes.push(outcome));
    }

    /// Gives the monitor a message that is not retained.
    pub(crate) fn deliver(&mut self, seconds: f64, topic: &str, payload: &[u8]) {
        self.push(&message(seconds, topic, payload, Origin::Live));
    }

    /// Each line is `SECONDS [retained] [TOPIC [PAYLOAD]]`, `SECONDS (lost)` or `SECONDS (back)`.
    /// The last two pause and resume the timers, as when the broker is lost and comes back.
    pub(crate) fn play(&mut self, lines: &str) -> &mut Harness {
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            self.push(&parse_event(line));
        }
        self
    }

    /// Continues in a new monitor, from the bytes of this one's snapshot.
    pub(crate) fn restart(&mut self, shards: usize) -> &mut Harness {
        self.end_batch();
        let old = &mut self.monitor;
        let snapshot = old.engine.save(&mut old.output).unwrap();
        let bytes = postcard::to_stdvec(&(snapshot, &old.stage.decoder.memory)).unwrap();
        let (snapshot, decoder_state) = postcard::from_bytes(&bytes).unwrap();
        let mut new = Monitor::new(old.engine.rulebook().clone(), options(shards)).unwrap();
        new.engine.restore(snapshot).unwrap();
        new.stage.decoder.memory = decoder_state;
        self.earlier_output.append(old.take_detailed_output());
        self.monitor = new;
        self
    }

    /// From now on, the system clock is this far ahead of the inputs' times.
    pub(crate) fn set_clock_offset(&mut self, seconds: f64) -> &mut Harness {
        self.monitor.stage.decoder.clock_offset_micros = at(seconds).0;
        self
    }

    pub(crate) fn end_batch(&mut self) {
        self.monitor.submit().unwrap();
    }

    pub(crate) fn reload(&mut self, rulebook: Arc<Rulebook>) -> &mut Harness {
        let decoder = Decoder::new(&rulebook);
        self.monitor.reload(rulebook, decoder).unwrap();
        self
    }

    /// Returns what the monitor has given since the last call.
    pub(crate) fn output(&mut self) -> Output {
        self.detailed_output().without_details()
    }

    /// The same, with the details of the alerts.
    pub(crate) fn detailed_output(&mut self) -> DetailedOutput {
        self.monitor.flush().unwrap();
        self.earlier_output.append(self.monitor.take_detailed_output());
        std::mem::take(&mut self.earlier_output)
    }

    /// Returns the engine after all events have taken effect. Their output is discarded.
    pub(crate) fn engine(&mut self) -> &mut Engine {
        self.output();
        &mut self.monitor.engine
    }

    pub(crate) fn instances(&mut self) -> usize {
        self.engine().instances()
    }

    /// Returns the new alerts, and checks that no goal has failed with an error.
    pub(crate) fn alerts(&mut self) -> Vec<Alert> {
        self.detailed_alerts().into_iter().map(|record| record.alert).collect()
    }

    /// The same, with their details.
    pub(crate) fn detailed_alerts(&mut self) -> Vec<DetailedAlert> {
        let output = self.detailed_output();
        assert_eq!(output.faults, []);
        output.alerts
    }

    pub(crate) fn briefs(&mut self) -> Vec<String> {
        self.alerts().iter().map(brief).collect()
    }
}

/// The alert as `SECONDS STATUS KIND NAME [KEY][: SUSPECTS]`.
pub(crate) fn brief(alert: &Alert) -> String {
    let seconds = alert.time.as_seconds();
    let mut line = format!("{seconds} {} {} {}", alert.status.as_str(), alert.kind, alert.name);
    if let Some(key) = &alert.key {
        line += &format!(" {key}");
    }
    if !alert.suspects.is_empty() {
        line += &format!(": {}", alert.suspects.join(" "));
    }
    line
}

/// Returns the alerts that the messages give, and checks that three shards give the same as one.
pub(crate) fn alerts(rules: &str, messages: &str) -> Vec<Alert> {
    let rulebook = rulebook(rules);
    let on_one_shard = Harness::new(rulebook.clone(), 1).play(messages).alerts();
    let on_three_shards = Harness::new(rulebook, 3).play(messages).alerts();
    assert_eq!(on_one_shard, on_three_shards);
    on_one_shard
}

#[track_caller]
pub(crate) fn expect(rules: &str, messages: &str, expected: &[&str]) {
    assert_eq!(alerts(rules, messages).iter().map(brief).collect::<Vec<_>>(), expected);
}

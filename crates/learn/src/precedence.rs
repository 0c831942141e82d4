//! The third pass: a precedence matrix, which counts for every two signals of a unit how often and
//! how soon the one follows the other.

use std::ops::Range;

use anyhow::Result;
use foldhash::HashMap;
use knomes_decode::{FieldWalker, Message};
use knomes_engine::Time;

use crate::corpus::{Corpus, CorpusEvent, seconds_between};
use crate::signals::InferredSignal;
use crate::statistics::Statistics;
use crate::topics::TopicModel;

/// At most this many instances of a unit are followed in each recording.
const MAX_INSTANCES: usize = 1_000;
const DELAYS_KEPT: usize = 8;
/// Signals that change together can arrive this far out of order.
const JITTER_SECONDS: f64 = 0.5;
/// One delay in this many may be an outlier.
const ANSWERS_PER_OUTLIER: usize = 100;
/// An outlier is more than this many times as long as the longest usual delay.
const OUTLIER_FACTOR: f64 = 3.0;

/// An event, or the rising or falling edge of a state.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SignalEdge {
    pub signal: usize,
    /// Whether it is a state that turns false.
    pub negated: bool,
}

impl SignalEdge {
    pub(crate) fn rising(signal: usize) -> SignalEdge {
        SignalEdge { signal, negated: false }
    }

    /// The rising edge, and then the falling edge.
    pub(crate) fn both(signal: usize) -> [SignalEdge; 2] {
        [SignalEdge { signal, negated: false }, SignalEdge { signal, negated: true }]
    }

    pub(crate) fn opposite(self) -> SignalEdge {
        SignalEdge { negated: !self.negated, ..self }
    }
}

/// Counts what became of an effect, each time that a cause came.
#[derive(Clone, Copy, Default)]
pub(crate) struct PairStats {
    /// The effect came after the cause.
    pub after: u64,
    /// The effect is a state that became true at most [`JITTER_SECONDS`] before the cause.
    pub just_before: u64,
    /// The effect is a state that had been true for longer.
    already: u64,
    /// The recording ended before the effect came.
    pub unfinished: u64,
    /// The sum of the delays in `after`, in seconds.
    pub total_delay: f64,
    /// The longest is first. A wait that was cut short counts for as long as it lasted.
    longest_delays: [f64; DELAYS_KEPT],
}

impl PairStats {
    /// How often the effect came, or was true already.
    pub(crate) fn answers(&self) -> u64 {
        self.after + self.just_before + self.already
    }

    /// The longest delay in seconds, apart from outliers.
    pub(crate) fn longest_delay(&self) -> f64 {
        let outliers = (self.answers() as usize / ANSWERS_PER_OUTLIER).min(DELAYS_KEPT - 1);
        let usual = self.longest_delays[outliers];
        let limit = OUTLIER_FACTOR * usual + JITTER_SECONDS;
        self.longest_delays.into_iter().find(|delay| *delay <= limit).unwrap_or(usual)
    }

    fn note_delay(&mut self, seconds: f64) {
        if let Some(rank) = self.longest_delays.iter().position(|kept| seconds > *kept) {
            self.longest_delays[rank..].rotate_right(1);
            self.longest_delays[rank] = seconds;
        }
    }
}

/// Returns a matrix for each unit. The signals must be sorted by their unit.
pub(crate) fn count(
    corpus: &mut Corpus<'_>,
    model: &TopicModel,
    statistics: &Statistics,
    signals: &[InferredSignal],
) -> Result<Vec<PrecedenceMatrix>> {
    let mut counter = PrecedenceCounter::new(model, statistics, signals);
    corpus.scan("finding sequences", &mut |event| match event {
        CorpusEvent::Message(message) => counter.add(message),
        CorpusEvent::EndOfRecording { first, last } => counter.end_recording(first, last),
    })?;
    Ok(counter.matrices)
}

/// Turns messages into edges, and gives them to the matrix of their unit.
struct PrecedenceCounter<'a> {
    model: &'a TopicModel,
    statistics: &'a Statistics,
    signals: &'a [InferredSignal],
    signals_by_channel: Vec<Vec<usize>>,
    /// By unit.
    matrices: Vec<PrecedenceMatrix>,
    /// By unit and then by instance, in the current recording.
    histories: Vec<HashMap<usize, EdgeHistory>>,
    walker: FieldWalker,
    /// The number of the last occurrence.
    sequence: u64,
}

impl<'a> PrecedenceCounter<'a> {
    fn new(
        model: &'a TopicModel,
        statistics: &'a Statistics,
        signals: &'a [InferredSignal],
    ) -> PrecedenceCounter<'a> {
        let first_of = |unit| signals.partition_point(|it| model.channels[it.channel].unit < unit);
        let matrices = (0..model.units.len())
            .map(|unit| PrecedenceMatrix::new(signals, first_of(unit)..first_of(unit + 1)))
            .collect();
        let mut signals_by_channel = vec![Vec::new(); model.channels.len()];
        for (index, signal) in signals.iter().enumerate() {
            signals_by_channel[signal.channel].push(index);
        }
        PrecedenceCounter {
            model,
            statistics,
            signals,
            signals_by_channel,
            matrices,
            histories: model.units.iter().map(|_| HashMap::default()).collect(),
            walker: FieldWalker::default(),
            sequence: 0,
        }
    }

    fn add(&mut self, message: &Message<'_>) {
        let Some(route) = self.model.route(message.topic) else { return };
        let unit = self.model.channels[route.channel].unit;
        let matrix = &mut self.matrices[unit];
        let histories = &mut self.histories[unit];
        if histories.len() == MAX_INSTANCES && !histories.contains_key(&route.instance) {
            return;
        }
        let history = histories
            .entry(route.instance)
            .or_insert_with(|| EdgeHistory { last: vec![None; matrix.edge_count()] });
        let mut record = |edge: SignalEdge| {
            self.sequence += 1;
            let is_change = !message.origin.is_retained();
            let now = Occurrence { sequence: self.sequence, time: message.time, is_change };
            matrix.record(history, edge, now);
        };

        let listeners = &self.signals_by_channel[route.channel];
        for &signal in listeners {
            if self.signals[signal].test.is_none() {
                record(SignalEdge::rising(signal));
            }
        }
        self.walker.fields(message.topic, message.payload, &mut |path, value| {
            let field = self.statistics.channels[route.channel].field_index(path);
            for &signal in listeners {
                if let Some(test) = &self.signals[signal].test
                    && field == Some(test.field)
                    && let Some(is_true) = test.evaluate(value)
                {
                    record(SignalEdge { signal, negated: !is_true });
                }
            }
        });
    }

    fn end_recording(&mut self, first: Time, last: Time) {
        for (matrix, histories) in self.matrices.iter_mut().zip(&mut self.histories) {
            for (_, history) in histories.drain() {
                matrix.instance_seconds += seconds_between(first, last);
                for cause in 0..matrix.edge_count() {
                    matrix.abandon_waits(&history, cause, last, WaitEnd::EndOfRecording);
                }
            }
        }
    }
}

/// The counts of one unit. Inside it, the edges are numbered from 0, two for each signal.
pub(crate) struct PrecedenceMatrix {
    /// The unit's signals, as indexes into the list of all signals.
    pub signals: Range<usize>,
    /// By edge: whether it belongs to a state.
    is_state: Vec<bool>,
    /// By edge: how often it came.
    counts: Vec<u64>,
    /// It has a row for each cause, and a column for each effect.
    pairs: Vec<PairStats>,
    /// The time that was observed, summed over the instances.
    pub instance_seconds: f64,
}

/// Why an effect is no longer waited for.
#[derive(Clone, Copy, PartialEq)]
enum WaitEnd {
    CauseRepeated,
    EndOfRecording,
}

impl PrecedenceMatrix {
    fn new(all_signals: &[InferredSignal], signals: Range<usize>) -> PrecedenceMatrix {
        let edge_count = 2 * signals.len();
        PrecedenceMatrix {
            is_state: all_signals[signals.clone()].iter().flat_map(|it| [it.is_state; 2]).collect(),
            signals,
            counts: vec![0; edge_count],
            pairs: vec![PairStats::default(); edge_count * edge_count],
            instance_seconds: 0.0,
        }
    }

    pub(crate) fn edge_count(&self) -> usize {
        self.counts.len()
    }

    /// How often the edge came.
    pub(crate) fn count(&self, edge: SignalEdge) -> u64 {
        self.counts[self.index(edge)]
    }

    pub(crate) fn pair(&self, cause: SignalEdge, effect: SignalEdge) -> &PairStats {
        &self.pairs[self.index(cause) * self.edge_count() + self.index(effect)]
    }

    fn pair_mut(&mut self, cause: usize, effect: usize) -> &mut PairStats {
        &mut self.pairs[cause * self.counts.len() + effect]
    }

    fn index(&self, edge: SignalEdge) -> usize {
        2 * (edge.signal - self.signals.start) + usize::from(edge.negated)
    }

    fn record(&mut self, history: &mut EdgeHistory, edge: SignalEdge, mut now: Occurrence) {
        let index = self.index(edge);
        if self.is_state[index] {
            if history.is_current(index) {
                return;
            }
            now.is_change &= history.last[opposite(index)].is_some();
        } else if edge.negated || !now.is_change {
            return;
        }
        self.abandon_waits(history, index, now.time, WaitEnd::CauseRepeated);
        self.count_as_effect(history, index, now.time);
        history.last[index] = Some(now);
        if now.is_change {
            self.counts[index] += 1;
            self.count_effects_already_true(history, index, now.time);
        }
    }

    /// Counts the edge for each cause that has been waiting for it.
    fn count_as_effect(&mut self, history: &EdgeHistory, effect: usize, now: Time) {
        for cause in 0..self.edge_count() {
            if let Some(since) = self.waiting_since(history, cause, effect) {
                let delay = seconds_between(since, now);
                let pair = self.pair_mut(cause, effect);
                pair.after += 1;
                pair.total_delay += delay;
                pair.note_delay(delay);
            }
        }
    }

    fn count_effects_already_true(&mut self, history: &EdgeHistory, cause: usize, now: Time) {
        for effect in 0..self.edge_count() {
            if self.is_true(history, effect)
                && let Some(since) = history.last[effect]
            {
                let pair = self.pair_mut(cause, effect);
                if seconds_between(since.time, now) <= JITTER_SECONDS {
                    pair.just_before += 1;
                } else {
                    pair.already += 1;
                }
            }
        }
    }

    /// Notes how long the cause has waited for each effect that has not come.
    fn abandon_waits(&mut self, history: &EdgeHistory, cause: usize, now: Time, end: WaitEnd) {
        for effect in 0..self.edge_count() {
            if let Some(since) = self.waiting_since(history, cause, effect) {
                let pair = self.pair_mut(cause, effect);
                pair.unfinished += u64::from(end == WaitEnd::EndOfRecording);
                pair.note_delay(seconds_between(since, now));
            }
        }
    }

    /// Returns when the cause came, if the effect was not true then and has not come since.
    fn waiting_since(&self, history: &EdgeHistory, cause: usize, effect: usize) -> Option<Time> {
        let came = history.last_change(cause)?;
        // If the effect has ended since the cause came, it was true at that time.
        let effect_ended = history.last_change(opposite(effect)).map_or(0, |it| it.sequence);
        let is_waiting = history.sequence(effect) < came.sequence
            && effect_ended <= came.sequence
            && !self.is_true(history, effect);
        if is_waiting { Some(came.time) } else { None }
    }

    /// Whether the edge belongs to a state, and that state still has the value that the edge gave
    /// it.
    fn is_true(&self, history: &EdgeHistory, edge: usize) -> bool {
        self.is_state[edge] && history.is_current(edge)
    }
}

/// The index of the other edge of the same signal.
fn opposite(edge: usize) -> usize {
    edge ^ 1
}

#[derive(Clone, Copy)]
struct Occurrence {
    /// It orders occurrences that have the same time. The first is 1.
    sequence: u64,
    time: Time,
    /// It is false for a first or a retained value, which only sets the state.
    is_change: bool,
}

/// The last occurrence of each edge in one instance.
struct EdgeHistory {
    last: Vec<Option<Occurrence>>,
}

impl EdgeHistory {
    /// Returns 0 if the edge has never come.
    fn sequence(&self, edge: usize) -> u64 {
        self.last[edge].map_or(0, |occurrence| occurrence.sequence)
    }

    fn last_change(&self, edge: usize) -> Option<Occurrence> {
        self.last[edge].filter(|occurrence| occurrence.is_change)
    }

    /// Whether the edge came later than its opposite.
    fn is_current(&self, edge: usize) -> bool {
        self.sequence(edge) > self.sequence(opposite(edge))
    }
}

//! For every two signals of a unit: how often, and how soon, the one follows the other.

use std::ops::Range;

use anyhow::Result;
use foldhash::HashMap;
use knomes_decode::Explorer;
use knomes_engine::Time;

use super::shapes::Plant;
use super::signals::Signal;
use super::study::Study;
use super::traffic::{Step, Traffic, seconds_between};

/// Of each unit, in each recording.
const MAX_INSTANCES: usize = 1_000;
const DELAYS_KEPT: usize = 8;
/// Signals that change together can arrive this far out of order.
const JITTER_SECONDS: f64 = 0.5;

/// An event, or a state's turning true or false.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge {
    pub signal: usize,
    pub negated: bool,
}

impl Edge {
    pub(super) fn opposite(self) -> Edge {
        Edge { negated: !self.negated, ..self }
    }
}

/// What became of an effect, each time that a cause came.
#[derive(Clone, Copy, Default)]
pub(super) struct Pair {
    pub after: u64,
    pub just_before: u64,
    /// It had held for longer.
    pub already: u64,
    /// The recording ended first.
    pub unfinished: u64,
    pub total_delay: f64,
    /// The longest first. A wait that was cut short is among them, as far as it went.
    longest: [f64; DELAYS_KEPT],
}

impl Pair {
    fn note_delay(&mut self, seconds: f64) {
        if let Some(place) = self.longest.iter().position(|kept| seconds > *kept) {
            self.longest[place..].rotate_right(1);
            self.longest[place] = seconds;
        }
    }

    pub(super) fn answers(&self) -> u64 {
        self.after + self.just_before + self.already
    }

    /// The longest delay. One in a hundred is passed over if it lies far beyond the others.
    pub(super) fn longest(&self) -> f64 {
        let usual = self.longest[(self.answers() as usize / 100).min(DELAYS_KEPT - 1)];
        self.longest
            .into_iter()
            .find(|delay| *delay <= 3.0 * usual + JITTER_SECONDS)
            .unwrap_or(usual)
    }
}

/// For one unit.
pub(super) struct Following {
    pub signals: Range<usize>,
    counts: Vec<u64>,
    pairs: Vec<Pair>,
    /// Summed over the instances.
    pub seconds: f64,
}

#[derive(Clone, Copy)]
struct Occurrence {
    order: u64,
    time: Time,
    /// A first or a retained value only sets the state.
    is_signal: bool,
}

/// The last occurrence of each edge in one instance. The opposite of an edge is at `index ^ 1`.
struct History {
    last: Vec<Option<Occurrence>>,
}

impl History {
    fn order(&self, edge: usize) -> u64 {
        self.last[edge].map_or(0, |it| it.order)
    }

    fn holds(&self, edge: usize, is_state: bool) -> bool {
        is_state && self.order(edge) > self.order(edge ^ 1)
    }

    /// When the cause came, if the effect neither held then nor has come since.
    fn waiting_since(&self, cause: usize, effect: usize, is_state: bool) -> Option<Time> {
        let came = self.last[cause].filter(|it| it.is_signal)?;
        let fell = self.last[effect ^ 1].filter(|it| it.is_signal).map_or(0, |it| it.order);
        let is_open = self.order(effect) < came.order && fell <= came.order;
        (is_open && !self.holds(effect, is_state)).then_some(came.time)
    }
}

impl Following {
    pub(super) fn observe(
        traffic: &mut Traffic<'_>,
        plant: &Plant,
        study: &Study,
        signals: &[Signal],
    ) -> Result<Vec<Following>> {
        let start_of = |unit| signals.partition_point(|it| plant.channels[it.channel].unit < unit);
        let mut units = Vec::from_iter(
            (0..plant.units.len()).map(|unit| Following::new(start_of(unit)..start_of(unit + 1))),
        );
        let mut instances: Vec<HashMap<usize, History>> =
            units.iter().map(|_| HashMap::default()).collect();
        let mut listeners = vec![Vec::new(); plant.channels.len()];
        signals
            .iter()
            .enumerate()
            .for_each(|(index, signal)| listeners[signal.channel].push(index));
        let (mut explorer, mut order) = (Explorer::default(), 0);
        traffic.walk("finding sequences", &mut |step| match step {
            Step::Message(message) => {
                let Some(route) = plant.route(message.topic) else { return };
                let (unit, listeners) =
                    (plant.channels[route.channel].unit, &listeners[route.channel]);
                let (following, instances) = (&mut units[unit], &mut instances[unit]);
                if instances.len() == MAX_INSTANCES && !instances.contains_key(&route.instance) {
                    return;
                }
                let history = instances
                    .entry(route.instance)
                    .or_insert_with(|| History { last: vec![None; following.counts.len()] });
                let mut see = |signal: usize, truth: bool| {
                    order += 1;
                    let occurrence = Occurrence {
                        order,
                        time: message.time,
                        is_signal: !message.origin.is_retained(),
                    };
                    following.see(history, signals, Edge { signal, negated: !truth }, occurrence);
                };
                listeners
                    .iter()
                    .filter(|it| signals[**it].test.is_none())
                    .for_each(|it| see(*it, true));
                explorer.fields(message.topic, message.payload, &mut |path, value| {
                    let field = study.0[route.channel].position(path);
                    for &signal in listeners {
                        if let Some((_, test)) =
                            signals[signal].test.as_ref().filter(|it| Some(it.0) == field)
                        {
                            test.holds(value).into_iter().for_each(|truth| see(signal, truth));
                        }
                    }
                });
            }
            Step::End { first, last } => {
                for (following, instances) in units.iter_mut().zip(&mut instances) {
                    for (_, history) in instances.drain() {
                        following.seconds += seconds_between(first, last);
                        (0..history.last.len()).for_each(|cause| {
                            following.cut_short(&history, signals, cause, last, true)
                        });
                    }
                }
            }
        })?;
        Ok(units)
    }

    fn new(signals: Range<usize>) -> Following {
        let edges = 2 * signals.len();
        Following {
            signals,
            counts: vec![0; edges],
            pairs: vec![Pair::default(); edges * edges],
            seconds: 0.0,
        }
    }

    fn index(&self, edge: Edge) -> usize {
        2 * (edge.signal - self.signals.start) + usize::from(edge.negated)
    }

    pub(super) fn count(&self, edge: Edge) -> u64 {
        self.counts[self.index(edge)]
    }

    pub(super) fn pair(&self, cause: Edge, effect: Edge) -> &Pair {
        &self.pairs[self.index(cause) * self.counts.len() + self.index(effect)]
    }

    fn see(&mut self, history: &mut History, signals: &[Signal], edge: Edge, mut now: Occurrence) {
        let (is_state, index, edges) =
            (signals[edge.signal].is_state, self.index(edge), self.counts.len());
        if history.holds(index, is_state) || (!is_state && (edge.negated || !now.is_signal)) {
            return;
        }
        now.is_signal &= !is_state || history.last[index ^ 1].is_some();
        self.cut_short(history, signals, index, now.time, false);
        for cause in 0..edges {
            if let Some(since) = history.waiting_since(cause, index, is_state) {
                let (pair, delay) =
                    (&mut self.pairs[cause * edges + index], seconds_between(since, now.time));
                pair.after += 1;
                pair.total_delay += delay;
                pair.note_delay(delay);
            }
        }
        history.last[index] = Some(now);
        self.counts[index] += u64::from(now.is_signal);
        for effect in (0..edges).filter(|_| now.is_signal) {
            let is_state = signals[self.signals.start + effect / 2].is_state;
            if let Some(since) = history.last[effect].filter(|_| history.holds(effect, is_state)) {
                let pair = &mut self.pairs[index * edges + effect];
                let is_recent = seconds_between(since.time, now.time) <= JITTER_SECONDS;
                *if is_recent { &mut pair.just_before } else { &mut pair.already } += 1;
            }
        }
    }

    /// The cause comes again, or the recording ends.
    fn cut_short(
        &mut self,
        history: &History,
        signals: &[Signal],
        cause: usize,
        now: Time,
        is_end: bool,
    ) {
        for effect in 0..self.counts.len() {
            let is_state = signals[self.signals.start + effect / 2].is_state;
            if let Some(since) = history.waiting_since(cause, effect, is_state) {
                let pair = &mut self.pairs[cause * self.counts.len() + effect];
                pair.unfinished += u64::from(is_end);
                pair.note_delay(seconds_between(since, now));
            }
        }
    }
}

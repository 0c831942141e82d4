//! The significance test that decides whether one signal follows another, or does so only by
//! chance.

use crate::MIN_SUPPORT;
use crate::percent::Percent;
use crate::precedence::{PrecedenceMatrix, SignalEdge};
use crate::signals::InferredSignal;

/// The share of the causes that the effect must follow.
const MIN_CONFIDENCE: Percent = Percent(95);
/// The accepted risk of taking a coincidence for a rule, over all the pairs of a unit.
const SIGNIFICANCE_LEVEL: f64 = 0.01;
/// The limit for the chance that the effect follows one cause by coincidence.
const MAX_CHANCE: f64 = 1.0 / 3.0;

// A wait that is over all three of these limits only shows the pace of the work. The next job may
// have another pace, so it makes no rule.
const PACED_DELAY_SECONDS: f64 = 10.0;
const PACED_CHANCE: f64 = 0.05;
const PACED_LONGEST_TO_MEAN: f64 = 1.5;

/// The signals of one unit with their counts, from which groups and scripts are mined.
pub(crate) struct UnitEvidence<'a> {
    /// The signals of all units.
    pub signals: &'a [InferredSignal],
    pub matrix: &'a PrecedenceMatrix,
}

impl UnitEvidence<'_> {
    /// Whether the effect nearly always came after the cause, and far sooner than by chance.
    pub(crate) fn follows(&self, cause: SignalEdge, effect: SignalEdge) -> bool {
        let pair = self.matrix.pair(cause, effect);
        let causes = self.matrix.count(cause);
        let is_reliable = causes >= MIN_SUPPORT
            && pair.answers() >= MIN_SUPPORT
            && MIN_CONFIDENCE.is_reached(pair.answers() + pair.unfinished, causes);

        let longest = pair.longest_delay();
        let occurrences = self.matrix.count(effect).max(causes) as f64;
        let chance = longest * occurrences / self.matrix.instance_seconds;
        // This is the Bonferroni correction: every pair of edges is tested.
        let tests = (self.matrix.edge_count() as f64).powi(2);
        let is_significant =
            chance < MAX_CHANCE && chance.powf(causes as f64) * tests < SIGNIFICANCE_LEVEL;

        let is_paced = longest > PACED_DELAY_SECONDS
            && chance > PACED_CHANCE
            && longest > PACED_LONGEST_TO_MEAN * pair.total_delay / pair.after as f64;
        is_reliable && is_significant && !is_paced
    }

    pub(crate) fn signal(&self, edge: SignalEdge) -> &InferredSignal {
        &self.signals[edge.signal]
    }

    /// The edge as a rule writes it.
    pub(crate) fn text(&self, edge: SignalEdge) -> String {
        format!("{}{}", if edge.negated { "not " } else { "" }, self.signal(edge).name)
    }
}

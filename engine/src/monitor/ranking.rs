//! Diagnoses a new alert, and puts its suspects in order.

use foldhash::HashSet;
use knomes_rules::{GLOBAL, Term};

use super::context::InstanceContext;
use super::diagnosis::Case;
use super::views::key_term;
use crate::compile::GoalId;
use crate::types::{Alert, Name};

impl InstanceContext<'_> {
    pub(super) fn weigh(&mut self, alert: &mut Alert) {
        let lifecycle = &self.rulebook.layout.lifecycles[self.instance().unit as usize];
        if let Some(observed) = lifecycle.observed.filter(|_| !alert.suspects.is_empty()) {
            self.diagnose(alert, observed);
        }
        if alert.suspects.len() < 2 {
            return;
        }
        let vouched_for = self.rows_of(lifecycle.vouched_for);
        let firing = &self.instance().firing;
        let others = || firing.iter().flat_map(|firing| firing.values());
        let diagnosis = alert.diagnosis.as_deref();
        alert.suspects.sort_by_cached_key(|part| {
            let sharing = others().filter(|other| other.suspects.contains(part)).count();
            (
                !diagnosis.is_some_and(|it| it.cause.contains(part)),
                diagnosis.is_some_and(|it| it.cleared.contains(part)),
                std::cmp::Reverse(sharing),
                vouched_for
                    .iter()
                    .any(|row| row.args().first().and_then(Term::as_str) == Some(part)),
            )
        });
    }

    /// Runs a goal in the middle of another.
    fn rows_of(&mut self, task: GoalId) -> Vec<Term> {
        self.scratch.swap_frames();
        self.run_task(task, false);
        self.scratch.swap_frames();
        std::mem::take(&mut self.scratch.shown)
    }

    fn diagnose(&mut self, alert: &mut Alert, observed: GoalId) {
        let (mut seen, mut states) = (HashSet::default(), Vec::new());
        for row in self.rows_of(observed) {
            // A unit's own state hides a global one of the same name.
            if let [name, truth] = row.args()
                && seen.insert(name.clone())
            {
                states.push((name.clone(), truth.as_str() == Some("true")));
            }
        }
        let unit = self.instance().unit as usize;
        let is_suspect =
            |(a, b): &&(Name, Name)| alert.suspects.contains(a) && alert.suspects.contains(b);
        let covers = self.rulebook.layout.lifecycles[unit].covers.iter();
        let covers = Vec::from_iter(covers.filter(is_suspect).cloned());
        let key = (unit != GLOBAL).then(|| key_term(&self.instance().key));
        match (Case { alert, key, states: &states, covers: &covers }).diagnose(self.rulebook.user())
        {
            Ok(diagnosis) => alert.diagnosis = diagnosis.map(Box::new),
            Err(fault) => self.publish(Err(fault)),
        }
    }
}

//! Ranks the suspects of a new alert, with the most likely one first.
//!
//! There are four sort keys. Three are computed here in Rust: whether the diagnosis found the part
//! to be a cause, whether it cleared the part, and how many other firing alerts suspect it. They
//! need the result of the user's diagnostic rules and the stored alerts, and the clause library
//! can read neither. The fourth, `recently_healthy/1`, needs only attributes, so it is in the
//! library. Suspects that tie stay in the order that `suspects.rbl` gave them.

use std::cmp::Reverse;

use foldhash::HashSet;
use knomes_rules::{GLOBAL, Term};

use super::context::InstanceContext;
use super::diagnosis::DiagnosisInput;
use super::views::key_term;
use crate::compile::entry_points::parse_truth;
use crate::compile::{Cover, Fusion, GoalId};
use crate::types::Alert;

/// The sort key of a suspect. Fields are compared in this order, and the smaller key comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SuspectRank {
    is_cause: Reverse<bool>,
    is_cleared: bool,
    /// How many other firing alerts of the instance suspect the part.
    other_alerts: Reverse<usize>,
    was_recently_healthy: bool,
}

impl InstanceContext<'_> {
    /// Adds a diagnosis to a new alert if the user has diagnostic rules, and sorts its suspects.
    pub(super) fn diagnose_and_rank(&mut self, alert: &mut Alert) {
        let goals = &self.rulebook.layout.unit_goals[self.instance().unit()];
        if let Some(known_states) = goals.known_states
            && !alert.suspects.is_empty()
        {
            self.diagnose(alert, known_states);
        }
        if alert.suspects.len() > 1 {
            self.rank(alert, goals.recently_healthy);
        }
    }

    fn rank(&mut self, alert: &mut Alert, recently_healthy: GoalId) {
        let healthy_rows = self.rows_of(recently_healthy);
        let instance = self.instance();
        let diagnosis = alert.diagnosis.as_deref();
        alert.suspects.sort_by_cached_key(|part| SuspectRank {
            is_cause: Reverse(diagnosis.is_some_and(|diagnosis| diagnosis.cause.contains(part))),
            is_cleared: diagnosis.is_some_and(|diagnosis| diagnosis.cleared.contains(part)),
            other_alerts: Reverse(
                instance
                    .firing_alerts()
                    .filter(|(_, other)| other.alert.suspects.contains(part))
                    .count(),
            ),
            was_recently_healthy: healthy_rows
                .iter()
                .any(|row| row.args().first().and_then(Term::as_str) == Some(part)),
        });
    }

    fn diagnose(&mut self, alert: &mut Alert, known_states: GoalId) {
        let mut seen = HashSet::default();
        let mut states = Vec::new();
        for row in self.rows_of(known_states) {
            // A unit's own state comes first, and hides a global one of the same name.
            if let [name, truth] = row.args()
                && seen.insert(name.clone())
            {
                states.push((name.clone(), parse_truth(truth) == Some(true)));
            }
        }
        let instance = self.instance();
        let is_among_suspects = |cover: &&Cover| {
            alert.suspects.contains(&cover.assembly) && alert.suspects.contains(&cover.part)
        };
        let all_covers = &self.rulebook.layout.unit_goals[instance.unit()].covers;
        let covers: Vec<Cover> = all_covers.iter().filter(is_among_suspects).cloned().collect();
        let key = if instance.unit() == GLOBAL { None } else { Some(key_term(&instance.key)) };
        let input = DiagnosisInput { alert, key, states: &states, covers: &covers };
        match input.diagnose(self.rulebook.user()) {
            Ok(diagnosis) => alert.diagnosis = diagnosis.map(Box::new),
            Err(error) => self.publish(Err(error)),
        }
    }

    /// Runs a goal in the middle of another one, and returns the rows that it shows.
    fn rows_of(&mut self, goal: GoalId) -> Vec<Term> {
        self.scratch.swap_registers();
        self.run_goal(goal, Fusion::Forbidden);
        self.scratch.swap_registers();
        std::mem::take(&mut self.scratch.shown)
    }
}

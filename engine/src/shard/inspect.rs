//! Looks at the instances, in a form that can be asked of several partitions and added up.

use knomes_rules::{Source, UnitId};
use serde::{Deserialize, Serialize};

use super::{QueryView, ShardSet};
use crate::compile::Rulebook;
use crate::monitor::{Inspection, InstancePage, InstanceSummary, RuleCounterMap};

#[derive(Clone, Serialize, Deserialize)]
pub enum InspectRequest {
    /// The first instances whose unit or key has each of the words.
    Roster {
        search: Search,
        most: usize,
    },
    Instance(UnitId, String),
    Tallies,
    /// What this goal can read.
    Snapshot(String),
}

/// Only what was asked for is filled in.
#[derive(Default, Serialize, Deserialize)]
pub struct InspectResponse {
    pub instances: usize,
    /// By unit and key.
    pub first: Vec<InstanceSummary>,
    pub instance: Option<Inspection>,
    pub tallies: RuleCounterMap,
    pub snapshot: QueryView,
}

impl InspectResponse {
    pub(crate) fn take(
        rulebook: &Rulebook,
        question: &InspectRequest,
        crew: &mut ShardSet<'_>,
    ) -> InspectResponse {
        let (mut survey, program) = (InspectResponse::default(), rulebook.program());
        let mut monitors = crew.shards.iter_mut().map(|shard| &mut shard.monitor);
        match question {
            InspectRequest::Roster { search, most } => {
                let is_wanted = |unit, key: &str| {
                    search.finds([key].into_iter().chain(program.unit_name(unit)))
                };
                let mut roster = InstancePage::default();
                monitors.for_each(|monitor| monitor.list(&is_wanted, *most, &mut roster));
                (survey.instances, survey.first) = (roster.total, roster.into_first());
            }
            InspectRequest::Instance(unit, key) if *unit < program.units.len() => {
                survey.instance = monitors.find_map(|monitor| monitor.inspect(rulebook, *unit, key))
            }
            InspectRequest::Instance(..) => {}
            InspectRequest::Tallies => {
                monitors.for_each(|monitor| monitor.add_tallies(rulebook, &mut survey.tallies))
            }
            InspectRequest::Snapshot(goal) => {
                if let Ok(query) = program.query(&Source::new("goal", goal)) {
                    survey.snapshot = QueryView::take(rulebook, &query, crew);
                }
            }
        }
        survey
    }

    pub fn add(&mut self, other: InspectResponse) {
        self.instances += other.instances;
        self.first.extend(other.first);
        self.first.sort();
        self.instance = self.instance.take().or(other.instance);
        for (vertex, tally) in other.tallies {
            let sum = self.tallies.entry(vertex).or_default();
            (sum.starts, sum.alerts) = (sum.starts + tally.starts, sum.alerts + tally.alerts);
        }
        self.snapshot.add(other.snapshot);
    }
}

/// Words that must all occur, in any letter case.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Search(Vec<String>);

impl From<Search> for String {
    fn from(search: Search) -> String {
        search.0.join(" ")
    }
}

impl From<String> for Search {
    fn from(text: String) -> Search {
        Search(text.to_lowercase().split_whitespace().take(16).map(String::from).collect())
    }
}

impl Search {
    pub fn finds<'a>(&self, texts: impl Iterator<Item = &'a str> + Clone) -> bool {
        let has = |text: &str, word: &str| match text.is_ascii() {
            true => text
                .as_bytes()
                .windows(word.len())
                .any(|it| it.eq_ignore_ascii_case(word.as_bytes())),
            false => text.to_lowercase().contains(word),
        };
        self.0.iter().all(|word| texts.clone().any(|text| has(text, word)))
    }
}

//! The draft: the rules that have been found, and the layout of their file.

use std::collections::BTreeSet;

use knomes_rules::Term;
use knomes_text::count;

use crate::corpus::CorpusSize;
use crate::emit::{comment, wrap_declarations};
use crate::graph::CausalGraph;
use crate::names::NameAllocator;
use crate::new_topics;
use crate::topics::{GLOBAL_UNIT, InferredUnit, MAX_TOPICS, TopicModel};

// With less than these, the user is warned.
const MIN_MESSAGES: u64 = 200;
const MIN_SECONDS: f64 = 600.0;

const MAX_KEYS_SHOWN: usize = 3;
/// A shorter length is given in minutes.
const MIN_SECONDS_IN_HOURS: f64 = 7200.0;

/// The sections of a unit, in their order in the file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Section {
    Sequences,
    Groups,
    Heartbeats,
    Ranges,
    Constants,
}

impl Section {
    fn heading(self) -> &'static str {
        match self {
            Section::Sequences => "Sequences",
            Section::Groups => "States that go together",
            Section::Heartbeats => "Heartbeats",
            Section::Ranges => "Ranges",
            Section::Constants => "Values that never changed",
        }
    }
}

/// A script or an anomaly, with its comment and the declarations that only it needs.
pub(crate) struct DraftRule {
    unit: usize,
    section: Section,
    /// The name that its alerts have.
    pub name: String,
    /// The number of cases that it was drafted from.
    pub support: u64,
    /// The declarations of its signals that other rules may use too.
    pub declarations: Vec<String>,
    pub text: String,
    /// For a strict script, the text to fall back on.
    pub lenient_text: Option<String>,
    /// How many alerts it raised in the backtest.
    pub alerts: usize,
}

impl DraftRule {
    pub(crate) fn new(section: Section, name: String, support: u64, text: String) -> DraftRule {
        DraftRule {
            unit: GLOBAL_UNIT,
            section,
            name,
            support,
            declarations: Vec::new(),
            text,
            lenient_text: None,
            alerts: 0,
        }
    }

    fn text_with_alerts(&self) -> String {
        match self.alerts {
            0 => self.text.clone(),
            alerts => {
                format!("% It raised {} in the trial.\n{}", count(alerts, "alert"), self.text)
            }
        }
    }
}

/// The rules so far.
pub(crate) struct Draft<'a> {
    pub model: &'a TopicModel,
    graph: &'a CausalGraph,
    pub names: NameAllocator,
    pub rules: Vec<DraftRule>,
    /// The names of the rules that the backtest removed.
    pub pruned: Vec<String>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(model: &'a TopicModel, graph: &'a CausalGraph) -> Draft<'a> {
        Draft {
            model,
            graph,
            names: NameAllocator::default(),
            rules: Vec::new(),
            pruned: Vec::new(),
        }
    }

    /// Adds a rule to the unit that the channel belongs to.
    pub(crate) fn add(&mut self, channel: usize, rule: DraftRule) {
        self.rules.push(DraftRule { unit: self.model.channels[channel].unit, ..rule });
    }

    /// Whether the user's graph has a path from the one channel to the other.
    pub(crate) fn is_upstream(&self, cause: usize, effect: usize) -> bool {
        !self.graph.path(self.part(cause), self.part(effect)).is_empty()
    }

    /// The suspects between two channels as a rule writes them, from the cause to the effect.
    pub(crate) fn parts_between(&self, cause: Option<usize>, effect: usize) -> Vec<String> {
        let effect = self.part(effect);
        let mut parts = Vec::new();
        if let Some(cause) = cause {
            parts.push(self.part(cause));
            parts.extend(self.graph.path(self.part(cause), effect));
        }
        parts.extend(self.graph.unobserved_causes(effect));
        let mut seen = BTreeSet::from([effect]);
        parts.retain(|part| seen.insert(*part));
        parts.push(effect);
        parts.into_iter().map(|part| Term::text(part).to_string()).collect()
    }

    fn part(&self, channel: usize) -> &'a str {
        &self.model.channels[channel].part
    }

    /// The reasons not to trust the draft.
    pub(crate) fn warnings(&self, size: &CorpusSize) -> Vec<String> {
        const ADVICE: &str = "record for longer";
        let mut warnings = Vec::new();
        if self.rules.is_empty() {
            warnings.push(format!("there is too little here to learn any rule from: {ADVICE}"));
        } else if size.messages < MIN_MESSAGES || size.seconds < MIN_SECONDS {
            warnings.push(format!(
                "under ten minutes or 200 messages is too little to trust the rules far: {ADVICE}"
            ));
        }
        if self.model.has_too_many_topics {
            warnings.push(format!("only the first {MAX_TOPICS} topics were studied"));
        }
        warnings
    }

    /// The whole file.
    pub(crate) fn text(&self, size: &CorpusSize) -> String {
        let mut text = comment(&self.summary(size));
        for warning in self.warnings(size) {
            text += &comment(&format!("Warning: {warning}."));
        }
        text += &self.body();
        if !self.rules.is_empty()
            && let Some(rule) = new_topics::rule(self.model, size)
        {
            text += &rule;
        }
        if !self.pruned.is_empty() {
            let names = self.pruned.join(", ");
            text += "\n";
            text += &comment(&format!("Left out, for their alerts in the trial: {names}."));
        }
        text
    }

    /// The part of the file that the backtest runs: the rules, without that for new topics.
    pub(crate) fn body(&self) -> String {
        let mut text = String::new();
        for (index, unit) in self.model.units.iter().enumerate() {
            let rules: Vec<&DraftRule> =
                self.rules.iter().filter(|rule| rule.unit == index).collect();
            if rules.is_empty() {
                continue;
            }
            let sections = sections_text(rules);
            if index == GLOBAL_UNIT {
                text += &format!("\n{sections}\n");
            } else {
                text += &unit_text(unit, &sections);
            }
        }
        text
    }

    fn summary(&self, size: &CorpusSize) -> String {
        let length = if size.seconds < MIN_SECONDS_IN_HOURS {
            format!("{:.1} minutes", size.seconds / 60.0)
        } else {
            format!("{:.1} hours", size.seconds / 3600.0)
        };
        format!(
            "Drafted by `knomes learn` from {} in {} ({length}). \
             The figures are of the first three quarters. Tried on all of it, these {} raised {}.",
            count(size.messages as usize, "message"),
            count(size.recordings, "recording"),
            count(self.rules.len(), "rule"),
            count(self.rules.iter().map(|rule| rule.alerts).sum(), "alert"),
        )
    }
}

/// Writes the shared declarations of one unit's rules, and then the rules under their headings.
fn sections_text(mut rules: Vec<&DraftRule>) -> String {
    rules.sort_by_key(|rule| rule.section);
    let mut declarations: Vec<&str> =
        rules.iter().flat_map(|rule| &rule.declarations).map(String::as_str).collect();
    declarations.sort_unstable();
    declarations.dedup();
    let mut paragraphs = vec![declarations.join("\n")];
    for section in rules.chunk_by(|a, b| a.section == b.section) {
        paragraphs.push(format!("%% {}", section[0].section.heading()));
        paragraphs.extend(section.iter().map(|rule| rule.text_with_alerts()));
    }
    wrap_declarations(paragraphs.join("\n\n").trim_start())
}

fn unit_text(unit: &InferredUnit, sections: &str) -> String {
    // Every line is indented, except the blank ones.
    let indented = format!("\n{sections}").replace('\n', "\n  ").replace("\n  \n", "\n\n");
    let mut examples: Vec<&str> =
        unit.keys.iter().take(MAX_KEYS_SHOWN).map(String::as_str).collect();
    if unit.keys.len() > MAX_KEYS_SHOWN {
        examples.push("…");
    }
    let key_count = count(unit.keys.len(), "key");
    format!("\n% {key_count}: {}\nunit {} {{{indented}\n}}\n", examples.join(", "), unit.name)
}

//! The rules that have been found, and their text.

use std::collections::BTreeSet;

use knomes_rules::Term;

use super::graph::Graph;
use super::names::Names;
use super::shapes::{MAX_TOPICS, Plant};
use super::traffic::Extent;
use super::writing::{comment, folded, listed};
use knomes_text::count;

const ENOUGH_MESSAGES: u64 = 200;
const ENOUGH_SECONDS: f64 = 600.0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Section {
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

pub(super) struct Rule {
    pub unit: usize,
    pub section: Section,
    /// As its alerts have it.
    pub name: String,
    pub support: u64,
    /// The declarations of signals that other rules may use too.
    pub uses: Vec<String>,
    pub text: String,
    /// The text to fall back on, for a script that is strict.
    pub lenient: Option<String>,
    /// In the trial.
    pub alerts: usize,
}

impl Rule {
    pub(super) fn new(section: Section, name: String, support: u64, text: String) -> Rule {
        Rule { unit: 0, section, name, support, uses: Vec::new(), text, lenient: None, alerts: 0 }
    }
}

pub(super) struct Draft<'a> {
    pub plant: &'a Plant,
    graph: &'a Graph,
    pub names: Names,
    pub rules: Vec<Rule>,
    /// Those that failed the trial.
    pub left_out: Vec<String>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(plant: &'a Plant, graph: &'a Graph) -> Draft<'a> {
        Draft { plant, graph, names: Names::default(), rules: Vec::new(), left_out: Vec::new() }
    }

    pub(super) fn add(&mut self, channel: usize, rule: Rule) {
        self.rules.push(Rule { unit: self.plant.channels[channel].unit, ..rule });
    }

    pub(super) fn is_upstream(&self, cause: usize, effect: usize) -> bool {
        !self
            .graph
            .path(&self.plant.channels[cause].part, &self.plant.channels[effect].part)
            .is_empty()
    }

    /// As rules write them, from the cause down to the effect.
    pub(super) fn parts_between(&self, cause: Option<usize>, effect: usize) -> Vec<String> {
        let (cause, effect) =
            (cause.map(|it| &*self.plant.channels[it].part), &*self.plant.channels[effect].part);
        let path = cause.into_iter().flat_map(|cause| self.graph.path(cause, effect));
        let upstream = cause.into_iter().chain(path).chain(self.graph.silent_causes(effect));
        let mut seen = BTreeSet::from([effect]);
        let parts = upstream.filter(|part| seen.insert(*part)).chain([effect]);
        parts.map(|part| Term::text(part).to_string()).collect()
    }

    pub(super) fn doubts(&self, extent: &Extent) -> Vec<String> {
        let is_short = extent.messages < ENOUGH_MESSAGES || extent.seconds < ENOUGH_SECONDS;
        let little = match self.rules.is_empty() {
            true => Some("there is too little here to learn any rule from"),
            false => is_short.then_some(
                "under ten minutes or 200 messages is too little to trust the rules far",
            ),
        };
        let advice = "record for longer";
        let many = format!("only the first {MAX_TOPICS} topics were studied");
        let many = self.plant.has_too_many_topics.then_some(many);
        little.map(|it| format!("{it}: {advice}")).into_iter().chain(many).collect()
    }

    /// Only the declarations.
    pub(super) fn body(&self) -> String {
        let mut text = String::new();
        for (index, unit) in self.plant.units.iter().enumerate() {
            let mut rules = Vec::from_iter(self.rules.iter().filter(|rule| rule.unit == index));
            rules.sort_by_key(|rule| rule.section);
            let signals = BTreeSet::from_iter(rules.iter().flat_map(|rule| &rule.uses));
            let mut paragraphs = vec![Vec::from_iter(signals.into_iter().cloned()).join("\n")];
            for section in rules.chunk_by(|a, b| a.section == b.section) {
                paragraphs.push(format!("%% {}", section[0].section.heading()));
                paragraphs.extend(section.iter().map(|rule| match rule.alerts {
                    0 => rule.text.clone(),
                    alerts => format!(
                        "% It raised {} in the trial.\n{}",
                        count(alerts, "alert"),
                        rule.text
                    ),
                }));
            }
            let inside = folded(paragraphs.join("\n\n").trim_start());
            if index == 0 && !rules.is_empty() {
                text += &format!("\n{inside}\n");
            } else if !rules.is_empty() {
                let indented =
                    format!("\n{inside}").replace('\n', "\n  ").replace("\n  \n", "\n\n");
                let more = if unit.keys.len() > 3 { ", …" } else { "" };
                let keys = format!(
                    "{}: {}{more}",
                    count(unit.keys.len(), "key"),
                    listed(unit.keys.iter().take(3))
                );
                text += &format!("\n% {keys}\nunit {} {{{indented}\n}}\n", unit.name);
            }
        }
        text
    }

    pub(super) fn text(&self, extent: &Extent) -> String {
        let Extent { recordings, messages, seconds } = *extent;
        let length = if seconds < 7200.0 {
            format!("{:.1} minutes", seconds / 60.0)
        } else {
            format!("{:.1} hours", seconds / 3600.0)
        };
        let mut text = comment(&format!(
            "Drafted by `knomes learn` from {} in {} ({length}). The figures are of the first three quarters. \
             Tried on all of it, these {} raised {}.",
            count(messages as usize, "message"),
            count(recordings, "recording"),
            count(self.rules.len(), "rule"),
            count(self.rules.iter().map(|rule| rule.alerts).sum(), "alert"),
        ));
        text.extend(self.doubts(extent).iter().map(|doubt| comment(&format!("Warning: {doubt}."))));
        text += &self.body();
        text.extend(super::new_topics::rule(self.plant, extent).filter(|_| !self.rules.is_empty()));
        if !self.left_out.is_empty() {
            text += &format!(
                "\n{}",
                comment(&format!(
                    "Left out, for their alerts in the trial: {}.",
                    listed(&self.left_out)
                ))
            );
        }
        text
    }
}

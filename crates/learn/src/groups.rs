//! Mines groups of states that change together, and drafts one rule for each group.

use std::collections::BTreeSet;

use knomes_text::duration;

use crate::draft::{Draft, DraftRule, Section};
use crate::precedence::SignalEdge;
use crate::rounding;
use crate::significance::UnitEvidence;

/// Returns the followers: the signals for which the first member of their group stands.
pub(crate) fn add_rules(draft: &mut Draft<'_>, evidence: &UnitEvidence<'_>) -> BTreeSet<usize> {
    let mut followers = BTreeSet::new();
    for mut group in find_groups(evidence) {
        sort_earliest_first(&mut group, evidence);
        add_rule(draft, evidence, &group);
        followers.extend(group[1..].iter().map(|edge| edge.signal));
    }
    followers
}

/// A group has the edge of each member that comes together with those of the others.
fn find_groups(evidence: &UnitEvidence<'_>) -> Vec<Vec<SignalEdge>> {
    let mut groups: Vec<Vec<SignalEdge>> = Vec::new();
    'signals: for signal in evidence.matrix.signals.clone() {
        if evidence.signals[signal].is_one_of_many {
            continue;
        }
        for group in &mut groups {
            for edge in SignalEdge::both(signal) {
                if group.iter().all(|member| change_together(evidence, *member, edge)) {
                    group.push(edge);
                    continue 'signals;
                }
            }
        }
        groups.push(vec![SignalEdge::rising(signal)]);
    }
    groups.retain(|group| group.len() > 1);
    groups
}

/// The four pairs of cause and effect in which one of two states waits for the other.
fn mutual_waits(a: SignalEdge, b: SignalEdge) -> [(SignalEdge, SignalEdge); 4] {
    [(a, b), (a.opposite(), b.opposite()), (b, a), (b.opposite(), a.opposite())]
}

fn change_together(evidence: &UnitEvidence<'_>, a: SignalEdge, b: SignalEdge) -> bool {
    mutual_waits(a, b).into_iter().all(|(cause, effect)| evidence.follows(cause, effect))
}

/// Sorts by how long the other members had to wait for each one.
fn sort_earliest_first(group: &mut [SignalEdge], evidence: &UnitEvidence<'_>) {
    let members = group.to_vec();
    group.sort_by_cached_key(|&edge| {
        let mut seconds = 0.0;
        for &other in &members {
            seconds += evidence.matrix.pair(other, edge).total_delay;
            seconds += evidence.matrix.pair(other.opposite(), edge.opposite()).total_delay;
        }
        rounding::whole_micros(seconds)
    });
}

fn longest_delay(evidence: &UnitEvidence<'_>, group: &[SignalEdge]) -> f64 {
    let mut longest: f64 = 0.0;
    for &a in group {
        for &b in group {
            for (cause, effect) in mutual_waits(a, b) {
                longest = longest.max(evidence.matrix.pair(cause, effect).longest_delay());
            }
        }
    }
    longest
}

/// The whole group gets one rule. A fault in one member can delay the others, so the member that
/// differs need not be the faulty one.
fn add_rule(draft: &mut Draft<'_>, evidence: &UnitEvidence<'_>, group: &[SignalEdge]) {
    let first = evidence.signal(group[0]);
    let support = evidence.matrix.count(group[0]) + evidence.matrix.count(group[0].opposite());
    let longest = longest_delay(evidence, group);
    let on = draft.names.unique(&[&first.name, "all_on"]);
    let off = draft.names.unique(&[&first.name, "all_off"]);
    let name = draft.names.unique(&[&first.name, "together"]);

    // The group is on when its first member is true.
    let mut on_terms = Vec::new();
    let mut off_terms = Vec::new();
    let mut parts = Vec::new();
    for &member in group {
        let on_edge = if group[0].negated { member.opposite() } else { member };
        on_terms.push(evidence.text(on_edge));
        off_terms.push(evidence.text(on_edge.opposite()));
        for part in draft.parts_between(Some(first.channel), evidence.signal(member).channel) {
            if !parts.contains(&part) {
                parts.push(part);
            }
        }
    }

    // It is a script and not an anomaly, since the first values need not all be of one moment.
    let text = format!(
        "% These {size} states changed together {support} times, within {delay}.\n\
         state {on} when {when_on}.\n\
         state {off} when {when_off}.\n\
         script {name} lenient: not {on} or not {off}\n  -> {on} or {off} within {timeout}.\n\
         chain {name}: {chain} -> [{on} or {off}].",
        size = group.len(),
        delay = duration(longest),
        when_on = on_terms.join(" and "),
        when_off = off_terms.join(" and "),
        timeout = rounding::step_timeout(longest),
        chain = parts.join(" -> "),
    );
    let mut rule = DraftRule::new(Section::Groups, name, support, text);
    rule.declarations =
        group.iter().map(|edge| evidence.signal(*edge).declaration.clone()).collect();
    draft.add(first.channel, rule);
}

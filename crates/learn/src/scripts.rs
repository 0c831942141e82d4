//! Mines links from cause to effect, and joins them into scripts.

use std::collections::BTreeSet;

use knomes_text::duration;

use crate::draft::{Draft, DraftRule, Section};
use crate::percent::Percent;
use crate::precedence::SignalEdge;
use crate::rounding;
use crate::significance::UnitEvidence;

const MAX_STEPS: usize = 6;
/// Two signals that are closer than this on average are one report, and not cause and effect.
const MIN_MEAN_DELAY_SECONDS: f64 = 0.002;
/// The longest delay may be this many times the mean, plus [`DELAY_SLACK_SECONDS`].
const MAX_LONGEST_TO_MEAN: f64 = 3.0;
const DELAY_SLACK_SECONDS: f64 = 0.5;
/// The effect must come strictly after more than this share of the causes.
const MIN_AFTER: Percent = Percent(50);
/// It must come after or just before this share of them.
const MIN_AFTER_OR_JUST_BEFORE: Percent = Percent(80);
/// The causes must account for this share of an effect's occurrences.
const MIN_EXPLAINED: Percent = Percent(50);
/// A further cause is not added if the causes would then exceed this share of the effect's count.
const MAX_EXPLAINED: Percent = Percent(110);

#[derive(Clone, Copy)]
struct CausalLink {
    cause: SignalEdge,
    effect: SignalEdge,
}

/// `followers` are the signals to leave out, because another member of their group stands for them.
pub(crate) fn add_rules(
    draft: &mut Draft<'_>,
    evidence: &UnitEvidence<'_>,
    followers: &BTreeSet<usize>,
) {
    let mut links = find_links(draft, evidence, followers);
    while !links.is_empty() {
        let steps = take_sequence(evidence, &mut links);
        add_script(draft, evidence, &steps);
    }
}

fn find_links(
    draft: &Draft<'_>,
    evidence: &UnitEvidence<'_>,
    followers: &BTreeSet<usize>,
) -> Vec<CausalLink> {
    let signals = evidence.matrix.signals.clone().filter(|signal| !followers.contains(signal));
    let mut edges: Vec<SignalEdge> = signals.flat_map(SignalEdge::both).collect();
    // That a field has left one of its many texts says less than which text it has now.
    edges.retain(|edge| !(edge.negated && evidence.signal(*edge).is_one_of_many));

    let mut links = Vec::new();
    for &effect in &edges {
        links.extend(explain(draft, evidence, &edges, effect));
    }

    // An event that has effects of its own is a command, and a machine's state does not cause one.
    let causes: BTreeSet<SignalEdge> = links.iter().map(|link| link.cause).collect();
    let is_command = |edge: SignalEdge| !evidence.signal(edge).is_state && causes.contains(&edge);
    links.retain(|link| !(evidence.signal(link.cause).is_state && is_command(link.effect)));
    links
}

/// Greedily picks the causes that the effect follows most closely, until they account for it.
/// Causes that are upstream in the user's graph are picked first.
fn explain(
    draft: &Draft<'_>,
    evidence: &UnitEvidence<'_>,
    edges: &[SignalEdge],
    effect: SignalEdge,
) -> Vec<CausalLink> {
    let mut candidates: Vec<CausalLink> = edges
        .iter()
        .map(|&cause| CausalLink { cause, effect })
        .filter(|link| is_plausible(evidence, *link))
        .collect();
    candidates.sort_by_cached_key(|link| {
        let is_upstream =
            draft.is_upstream(evidence.signal(link.cause).channel, evidence.signal(effect).channel);
        let longest = evidence.matrix.pair(link.cause, effect).longest_delay();
        (!is_upstream, rounding::whole_micros(longest))
    });

    let effects = evidence.matrix.count(effect);
    let mut explained = 0;
    let mut picked = Vec::new();
    for link in candidates {
        let with_link = explained + evidence.matrix.count(link.cause);
        if explained == 0 || !MAX_EXPLAINED.is_exceeded(with_link, effects) {
            explained = with_link;
            picked.push(link);
        }
    }
    if MIN_EXPLAINED.is_reached(explained, effects) { picked } else { Vec::new() }
}

fn is_plausible(evidence: &UnitEvidence<'_>, CausalLink { cause, effect }: CausalLink) -> bool {
    let pair = evidence.matrix.pair(cause, effect);
    let causes = evidence.matrix.count(cause);
    let comes_after = MIN_AFTER.is_exceeded(pair.after, causes)
        && MIN_AFTER_OR_JUST_BEFORE.is_reached(pair.after + pair.just_before, causes);
    // Several commands can share one answer. But if a state leads to only a few of the effects,
    // that is a habit of the job.
    let explains_enough = !evidence.signal(cause).is_state
        || MIN_EXPLAINED.is_reached(pair.answers(), evidence.matrix.count(effect));
    let mean = pair.total_delay / pair.after as f64;
    let has_steady_delay = mean >= MIN_MEAN_DELAY_SECONDS
        && pair.longest_delay() <= MAX_LONGEST_TO_MEAN * mean + DELAY_SLACK_SECONDS;
    cause != effect
        && comes_after
        && explains_enough
        && has_steady_delay
        && evidence.follows(cause, effect)
}

/// Whether the effect never came in any other way.
fn is_sole_cause(evidence: &UnitEvidence<'_>, link: &CausalLink) -> bool {
    let pair = evidence.matrix.pair(link.cause, link.effect);
    pair.after >= evidence.matrix.count(link.effect) && pair.after == pair.answers()
}

/// Removes the links of one script from `links`, which must not be empty.
fn take_sequence(evidence: &UnitEvidence<'_>, links: &mut Vec<CausalLink>) -> Vec<CausalLink> {
    // A script goes on only through a state that has no other cause.
    let leads_to = |link: &CausalLink, next: &CausalLink| {
        link.effect == next.cause
            && evidence.signal(link.effect).is_state
            && is_sole_cause(evidence, link)
    };
    // In a cycle every link has a predecessor, and then any of them can be the first.
    let start = links.iter().position(|link| !links.iter().any(|before| leads_to(before, link)));
    let first = links.remove(start.unwrap_or(0));
    let mut steps = vec![first];
    let mut last = first;
    while steps.len() < MAX_STEPS
        && let Some(next) =
            links.iter().position(|next| next.effect != first.cause && leads_to(&last, next))
    {
        last = links.remove(next);
        steps.push(last);
    }
    steps
}

fn add_script(draft: &mut Draft<'_>, evidence: &UnitEvidence<'_>, links: &[CausalLink]) {
    let start = links[0].cause;
    let name = draft.names.unique(&["after", &evidence.text(start)]);
    let mut comment = String::new();
    let mut steps = evidence.text(start);
    let mut chain = format!("[{steps}]");
    for &CausalLink { cause, effect } in links {
        let pair = evidence.matrix.pair(cause, effect);
        let step = evidence.text(effect);
        comment += &format!(
            "% {step} followed {} of {} times, within {}.\n",
            pair.answers(),
            evidence.matrix.count(cause),
            duration(pair.longest_delay())
        );
        steps += &format!("\n  -> {step} within {}", rounding::step_timeout(pair.longest_delay()));
        let parts = draft
            .parts_between(Some(evidence.signal(cause).channel), evidence.signal(effect).channel);
        chain += &format!("\n  -> {} -> [{step}]", parts.join(" -> "));
    }

    let body = format!("{steps}.\nchain {name}: {chain}.");
    let lenient = format!("{comment}script {name} lenient: {body}");
    let strict = format!("{comment}% No step came in any other way.\nscript {name}: {body}");
    let mut rule = DraftRule::new(Section::Sequences, name, evidence.matrix.count(start), lenient);
    if links.iter().all(|link| can_be_strict(evidence, link)) {
        rule.lenient_text = Some(std::mem::replace(&mut rule.text, strict));
    }
    let edges = links.iter().map(|link| link.effect).chain([start]);
    rule.declarations = edges.map(|edge| evidence.signal(edge).declaration.clone()).collect();
    draft.add(evidence.signal(start).channel, rule);
}

fn can_be_strict(evidence: &UnitEvidence<'_>, link: &CausalLink) -> bool {
    // An event's text may be sent again when another field changes, and would then be unexpected.
    let effect = evidence.signal(link.effect);
    let can_repeat = !effect.is_state && effect.test.is_some();
    is_sole_cause(evidence, link) && !can_repeat
}

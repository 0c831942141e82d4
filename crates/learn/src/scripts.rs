//! Rules from what follows what: states that mirror each other, and scripts.

use std::collections::BTreeSet;

use super::draft::{Draft, Rule, Section};
use super::following::{Edge, Following};
use super::signals::Signal;
use super::{MIN_SUPPORT, rounding};
use knomes_text::duration;

/// Less than this apart, two signals are one report.
const LEAST_DELAY_SECONDS: f64 = 0.002;
/// Of taking a coincidence for a rule, over all the pairs of a unit.
const RISK: f64 = 0.01;
const BRIEF_SECONDS: f64 = 10.0;
const MAX_STEPS: usize = 6;

fn window(longest: f64) -> String {
    rounding::window((2.0 * longest).max(longest + 0.5))
}

#[derive(Clone, Copy)]
struct Link {
    cause: Edge,
    effect: Edge,
}

struct Miner<'a> {
    signals: &'a [Signal],
    following: &'a Following,
}

pub(super) fn add(draft: &mut Draft<'_>, signals: &[Signal], units: &[Following]) {
    for following in units {
        let miner = Miner { signals, following };
        let followers = miner.add_groups(draft);
        miner.add_scripts(draft, miner.links(draft, &followers));
    }
}

impl Miner<'_> {
    /// Whether it nearly always came, far sooner than it would by chance.
    fn follows(&self, cause: Edge, effect: Edge) -> bool {
        let (pair, causes) = (self.following.pair(cause, effect), self.following.count(cause));
        let chance = pair.longest() * self.following.count(effect).max(causes) as f64
            / self.following.seconds;
        let pairs = (2.0 * self.following.signals.len() as f64).powi(2);
        // A long wait that varies is the pace of the work, and the next job may have another.
        let is_paced = pair.longest() > BRIEF_SECONDS
            && chance > 0.05
            && pair.longest() > 1.5 * pair.total_delay / pair.after as f64;
        !is_paced
            && causes >= MIN_SUPPORT
            && 20 * (pair.answers() + pair.unfinished) >= 19 * causes
            && pair.answers() >= MIN_SUPPORT
            && chance < 1.0 / 3.0
            && chance.powf(causes as f64) * pairs < RISK
    }

    /// The four ways in which one of two states can be waiting for the other.
    fn turns(leader: Edge, follower: Edge) -> [(Edge, Edge); 4] {
        let (a, b) = (leader, follower);
        [(a, b), (a.opposite(), b.opposite()), (b, a), (b.opposite(), a.opposite())]
    }

    fn mirror_each_other(&self, a: Edge, b: Edge) -> bool {
        Self::turns(a, b).iter().all(|(cause, effect)| self.follows(*cause, *effect))
    }

    /// Returns the signals that another of their group speaks for.
    fn add_groups(&self, draft: &mut Draft<'_>) -> BTreeSet<usize> {
        let mut groups: Vec<Vec<Edge>> = Vec::new();
        for signal in self.following.signals.clone().filter(|it| !self.signals[*it].is_one_of_many)
        {
            let edges = [false, true].map(|negated| Edge { signal, negated });
            let joins = |group: &[Edge]| {
                edges
                    .into_iter()
                    .find(|edge| group.iter().all(|member| self.mirror_each_other(*member, *edge)))
            };
            match groups.iter_mut().find_map(|group| Some((joins(group)?, group))) {
                Some((edge, group)) => group.push(edge),
                None => groups.push(vec![edges[0]]),
            }
        }
        groups.retain(|group| group.len() > 1);
        for group in &mut groups {
            // Those that come first go first.
            let members = group.clone();
            group.sort_by_cached_key(|edge| {
                let waits =
                    members.iter().flat_map(|other| Self::turns(*other, *edge).into_iter().take(2));
                (waits.map(|(a, b)| self.following.pair(a, b).total_delay).sum::<f64>() * 1e6)
                    as u64
            });
            self.add_group(draft, group);
        }
        groups.iter().flat_map(|group| &group[1..]).map(|edge| edge.signal).collect()
    }

    /// One rule for all. A fault can hold the others up, and then it is not the one that differs.
    fn add_group(&self, draft: &mut Draft<'_>, group: &[Edge]) {
        let pairs = group.iter().flat_map(|a| group.iter().flat_map(|b| Self::turns(*a, *b)));
        let longest = pairs.map(|(a, b)| self.following.pair(a, b).longest()).fold(0.0, f64::max);
        let support = self.following.count(group[0]) + self.following.count(group[0].opposite());
        let signals = Vec::from_iter(group.iter().map(|edge| &self.signals[edge.signal]));
        let [on, off, name] = ["all_on", "all_off", "together"]
            .map(|word| draft.names.unique(&[&signals[0].name, word]));
        let [when_on, when_off] = [false, true].map(|is_off| {
            let edges = group
                .iter()
                .map(|edge| Edge { negated: edge.negated ^ group[0].negated ^ is_off, ..*edge });
            Vec::from_iter(edges.map(|edge| self.written(edge))).join(" and ")
        });
        let mut seen = BTreeSet::new();
        let parts =
            signals.iter().flat_map(|it| draft.parts_between(Some(signals[0].channel), it.channel));
        // A script and no anomaly, since first values need not all be of one moment.
        let text = format!(
            "% These {} states changed together {support} times, within {}.\n\
         state {on} when {when_on}.\nstate {off} when {when_off}.\n\
         script {name} lenient: not {on} or not {off}\n  -> {on} or {off} within {}.\n\
         chain {name}: {} -> [{on} or {off}].",
            group.len(),
            duration(longest),
            window(longest),
            Vec::from_iter(parts.filter(|part| seen.insert(part.clone()))).join(" -> "),
        );
        let uses = signals.iter().map(|signal| signal.declaration.clone()).collect();
        draft.add(
            signals[0].channel,
            Rule { uses, ..Rule::new(Section::Groups, name, support, text) },
        );
    }

    /// For each effect, the causes that it follows most closely, until they account for it. A known cause goes first.
    fn links(&self, draft: &Draft<'_>, followers: &BTreeSet<usize>) -> Vec<Link> {
        let signals = self.following.signals.clone().filter(|signal| !followers.contains(signal));
        let mut edges = Vec::from_iter(
            signals.flat_map(|signal| [false, true].map(|negated| Edge { signal, negated })),
        );
        // That a field has left one of its many texts says less than which it has now.
        edges.retain(|edge| !(edge.negated && self.signals[edge.signal].is_one_of_many));
        let is_link = |&Link { cause, effect }: &Link| {
            let (pair, causes) = (self.following.pair(cause, effect), self.following.count(cause));
            let mean = pair.total_delay / pair.after as f64;
            cause != effect
                && 2 * pair.after > causes
                && 5 * (pair.after + pair.just_before) >= 4 * causes
                // Several commands can share one answer. A state that leads to only a few is a habit of the job.
&& (!self.is_state(cause) || 2 * pair.answers() >= self.following.count(effect))
&& mean >= LEAST_DELAY_SECONDS
                && pair.longest() <= 3.0 * mean + 0.5
                && self.follows(cause, effect)
        };
        let rank = |link: &Link| {
            let [cause, effect] =
                [link.cause, link.effect].map(|edge| self.signals[edge.signal].channel);
            (
                !draft.is_upstream(cause, effect),
                (self.following.pair(link.cause, link.effect).longest() * 1e6) as u64,
            )
        };
        let causes_of = |effect: &Edge| {
            let all = edges.iter().map(|cause| Link { cause: *cause, effect: *effect });
            let mut links = Vec::from_iter(all.filter(is_link));
            links.sort_by_cached_key(rank);
            let (count, mut explained) = (self.following.count(*effect), 0);
            links.retain(|link| {
                let more = explained + self.following.count(link.cause);
                let is_needed = explained == 0 || 10 * more <= 11 * count;
                explained = if is_needed { more } else { explained };
                is_needed
            });
            if 2 * explained >= count { links } else { Vec::new() }
        };
        let links = Vec::from_iter(edges.iter().flat_map(causes_of));
        // An event with effects of its own is a command, and a machine's state does not owe one.
        let is_command =
            |edge: Edge| !self.is_state(edge) && links.iter().any(|link| link.cause == edge);
        links
            .iter()
            .filter(|link| !(self.is_state(link.cause) && is_command(link.effect)))
            .copied()
            .collect()
    }

    fn is_state(&self, edge: Edge) -> bool {
        self.signals[edge.signal].is_state
    }

    /// Whether the effect never came in any other way.
    fn is_sole_cause(&self, link: &Link) -> bool {
        let pair = self.following.pair(link.cause, link.effect);
        pair.after >= self.following.count(link.effect) && pair.after == pair.answers()
    }

    /// A script goes on through a state that has no other cause.
    fn add_scripts(&self, draft: &mut Draft<'_>, mut links: Vec<Link>) {
        let goes_on = |link: &Link, next: &Link| {
            link.effect == next.cause && self.is_state(link.effect) && self.is_sole_cause(link)
        };
        while !links.is_empty() {
            let is_first = |link: &Link| !links.iter().any(|before| goes_on(before, link));
            let mut steps = vec![links.remove(links.iter().position(is_first).unwrap_or(0))];
            while let Some(next) = links.iter().position(|next| {
                steps.len() < MAX_STEPS
                    && next.effect != steps[0].cause
                    && goes_on(&steps[steps.len() - 1], next)
            }) {
                steps.push(links.remove(next));
            }
            self.add_script(draft, &steps);
        }
    }

    fn add_script(&self, draft: &mut Draft<'_>, links: &[Link]) {
        let (start, support) = (links[0].cause, self.following.count(links[0].cause));
        let channel = |edge: Edge| self.signals[edge.signal].channel;
        let name = draft.names.unique(&["after", &self.written(start)]);
        let (mut comment, mut steps) = (String::new(), self.written(start));
        let mut chain = format!("[{steps}]");
        for &Link { cause, effect } in links {
            let (pair, written) = (self.following.pair(cause, effect), self.written(effect));
            let (cases, longest) = (self.following.count(cause), pair.longest());
            comment += &format!(
                "% {written} followed {} of {cases} times, within {}.\n",
                pair.answers(),
                duration(longest)
            );
            steps += &format!("\n  -> {written} within {}", window(longest));
            let parts = draft.parts_between(Some(channel(cause)), channel(effect));
            chain += &format!("\n  -> {} -> [{written}]", parts.join(" -> "));
        }
        let text = |note: &str, manner: &str| {
            format!("{comment}{note}script {name}{manner}: {steps}.\nchain {name}: {chain}.")
        };
        let (strict, lenient) =
            (text("% No step came in any other way.\n", ""), text("", " lenient"));
        // A text may be sent again with other news, and would then be unexpected.
        let can_repeat =
            |edge: Edge| !self.is_state(edge) && self.signals[edge.signal].test.is_some();
        let (text, fallback) =
            if links.iter().all(|link| self.is_sole_cause(link) && !can_repeat(link.effect)) {
                (strict, Some(lenient))
            } else {
                (lenient, None)
            };
        let edges = links.iter().map(|link| link.effect).chain([start]);
        let uses = edges.map(|edge| self.signals[edge.signal].declaration.clone()).collect();
        draft.add(
            channel(start),
            Rule { uses, lenient: fallback, ..Rule::new(Section::Sequences, name, support, text) },
        );
    }

    fn written(&self, edge: Edge) -> String {
        format!("{}{}", if edge.negated { "not " } else { "" }, self.signals[edge.signal].name)
    }
}

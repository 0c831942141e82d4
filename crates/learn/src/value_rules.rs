//! Mines invariants of one channel: its heartbeat, its ranges, and values that never change.

use std::collections::BTreeMap;

use knomes_rules::Field;
use knomes_text::{count, duration};

use crate::corpus::CorpusSize;
use crate::draft::{Draft, DraftRule, Section};
use crate::emit::{on_clause, quote};
use crate::field_stats::{FieldKind, FieldStats, Interval};
use crate::statistics::{InterArrival, Statistics};
use crate::{MIN_SUPPORT, rounding};

const MIN_RANGE_SUPPORT: u64 = 2 * MIN_SUPPORT;
/// A constant whole number below this is taken for a code, and any other for a steady reading.
const CODE_LIMIT: f64 = 10.0;
/// A flag that is sent only when it changes needs few messages, if the recordings are this long.
const MIN_FLAG_SECONDS: f64 = 600.0;
/// A heartbeat's timeout is this many periods, and at least twice the longest gap.
const HEARTBEAT_PERIODS: f64 = 3.0;
/// If the gap between two groups of numbers is this share of their range, a value in it is an
/// anomaly.
const MIN_FORBIDDEN_GAP: f64 = 0.8;

/// Something that was always true of a field.
struct Invariant {
    section: Section,
    /// The last word of the rule's name.
    suffix: &'static str,
    /// The condition that is true when the invariant is broken.
    violation: String,
    /// What was seen, for the comment.
    description: String,
}

pub(crate) fn add_rules(draft: &mut Draft<'_>, statistics: &Statistics, size: &CorpusSize) {
    for (channel, stats) in statistics.channels.iter().enumerate() {
        add_heartbeat(draft, channel, &stats.inter_arrival);
        for field in &stats.fields {
            if let Some(invariant) =
                find_invariant(field, &draft.model.channels[channel].part, size)
            {
                add_anomaly(draft, channel, field, invariant);
            }
        }
    }
}

fn add_heartbeat(draft: &mut Draft<'_>, channel: usize, gaps: &InterArrival) {
    let Some(period) = gaps.period() else { return };
    let stem = draft.model.name_stem(channel, None);
    let heard = draft.names.unique(&[&stem, "heard"]);
    let name = draft.names.unique(&[&stem, "alive"]);
    let text = format!(
        "% A message came about every {period}, and after {longest} at most, {times} times.\n\
         event {heard} {on_clause}.\n\
         script {name} lenient: born or {heard} -> {heard} within {timeout}.\n\
         chain {name}: {chain} -> [{heard}].",
        period = duration(period),
        longest = duration(gaps.longest),
        times = gaps.count,
        on_clause = on_clause(&draft.model.channels[channel].filter),
        timeout = rounding::timeout((HEARTBEAT_PERIODS * period).max(2.0 * gaps.longest)),
        chain = draft.parts_between(None, channel).join(" -> "),
    );
    draft.add(channel, DraftRule::new(Section::Heartbeats, name, gaps.count, text));
}

fn add_anomaly(draft: &mut Draft<'_>, channel: usize, stats: &FieldStats, invariant: Invariant) {
    let Invariant { section, suffix, violation, description } = invariant;
    let name = draft.names.unique(&[&draft.model.name_stem(channel, Some(stats)), suffix]);
    let mut suspects = draft.parts_between(None, channel);
    suspects.reverse();
    let text = format!(
        "% {description} in {messages}.\n\
         state {name} {on_clause} when {violation}.\n\
         anomaly {name} when {name} suspects {suspects}.",
        messages = count(stats.count as usize, "message"),
        on_clause = on_clause(&draft.model.channels[channel].filter),
        suspects = suspects.join(", "),
    );
    draft.add(channel, DraftRule::new(section, name, stats.count, text));
}

fn find_invariant(stats: &FieldStats, part: &str, size: &CorpusSize) -> Option<Invariant> {
    let field = &stats.field;
    let is_supported = stats.count >= MIN_SUPPORT;
    match stats.kind(part) {
        FieldKind::ConstantTruth(truth) => {
            let is_in_half_the_recordings = 2 * stats.count >= size.recordings as u64;
            let has_lasted = size.seconds >= MIN_FLAG_SECONDS && is_in_half_the_recordings;
            if is_supported || has_lasted { Some(constant_truth(field, truth)) } else { None }
        }
        FieldKind::Measurement { range, gap } => {
            let is_constant = is_supported && range.low == range.high;
            if is_constant && range.low.fract() == 0.0 && range.low.abs() < CODE_LIMIT {
                Some(constant_code(field, range.low))
            } else if is_constant || stats.count >= MIN_RANGE_SUPPORT {
                Some(within_range(field, range, gap))
            } else {
                None
            }
        }
        FieldKind::Choice(texts) if texts.values().all(|count| *count >= MIN_SUPPORT) => {
            Some(known_texts(field, texts))
        }
        FieldKind::Choice(_) | FieldKind::Switch | FieldKind::Other => None,
    }
}

fn constant_truth(field: &Field, truth: bool) -> Invariant {
    Invariant {
        section: Section::Constants,
        suffix: if truth { "false" } else { "true" },
        violation: format!("{field} == {}", !truth),
        description: format!("Always {truth}"),
    }
}

fn constant_code(field: &Field, code: f64) -> Invariant {
    Invariant {
        section: Section::Constants,
        suffix: "changed",
        violation: format!("{field} != {code}"),
        description: format!("Always {code}"),
    }
}

fn known_texts(field: &Field, texts: &BTreeMap<String, u64>) -> Invariant {
    let literals: Vec<String> = texts.keys().map(|text| quote(text)).collect();
    let comparisons: Vec<String> =
        literals.iter().map(|text| format!("{field} != {text}")).collect();
    Invariant {
        section: Section::Constants,
        suffix: if texts.len() == 1 { "changed" } else { "unknown" },
        violation: comparisons.join(" and "),
        description: format!("Always {}", literals.join(" or ")),
    }
}

/// The margin on each side is half the range, and at least a tenth of the largest absolute value.
fn within_range(field: &Field, range: Interval, gap: Option<Interval>) -> Invariant {
    let Interval { low, high } = range;
    let margin = (range.width() / 2.0).max(range.magnitude() / 10.0);
    let min = rounding::number(low - margin, margin / 2.0, f64::floor);
    let max = rounding::number(high + margin, margin / 2.0, f64::ceil);
    let mut violation = format!("{field} < {min} or {field} > {max}");
    let mut description =
        if low < high { format!("From {low} to {high}") } else { format!("Always {low}") };
    if let Some(gap) = gap
        && gap.width() >= MIN_FORBIDDEN_GAP * range.width()
    {
        let slack = gap.width() / 10.0;
        let from = rounding::number(gap.low + slack, slack, f64::round);
        let to = rounding::number(gap.high - slack, slack, f64::round);
        violation += &format!(" or {field} > {from} and {field} < {to}");
        description = if gap == range {
            format!("Always {low} or {high}")
        } else {
            format!("{description}, and not between {} and {},", gap.low, gap.high)
        };
    }
    Invariant { section: Section::Ranges, suffix: "out_of_range", violation, description }
}

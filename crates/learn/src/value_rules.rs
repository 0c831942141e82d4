//! Rules about one channel: its heartbeat, its ranges, and values that never change.

use super::draft::{Draft, Rule, Section};
use super::names::stem;
use super::study::{Rhythm, Study};
use super::traffic::Extent;
use super::values::{Nature, Values};
use super::writing::{listed, origin, quoted};
use super::{MIN_SUPPORT, rounding};
use knomes_text::{count, duration};

const MIN_RANGE_SUPPORT: u64 = 2 * MIN_SUPPORT;
/// A whole number below this that never changes is taken for a code, and any other for a steady reading.
const CODE_LIMIT: f64 = 10.0;
/// A flag that is sent only when it changes has shown enough once it has held for this long.
const MIN_HELD_SECONDS: f64 = 600.0;

/// A state that never held.
struct Finding {
    section: Section,
    word: &'static str,
    condition: String,
    seen: String,
}

pub(super) fn add(draft: &mut Draft<'_>, study: &Study, extent: &Extent) {
    for (channel, notes) in study.0.iter().enumerate() {
        add_heartbeat(draft, channel, &notes.rhythm);
        for values in &notes.fields {
            let nature = values.nature(&draft.plant.channels[channel].part);
            let Some(Finding { section, word, condition, seen }) = finding(values, nature, extent)
            else {
                continue;
            };
            let name = draft.names.unique(&[&stem(draft.plant, channel, Some(values)), word]);
            let text = format!(
                "% {seen} in {}.\nstate {name} {} when {condition}.\nanomaly {name} when {name} suspects {}.",
                count(values.count as usize, "message"),
                origin(&draft.plant.channels[channel]),
                listed(draft.parts_between(None, channel).iter().rev()),
            );
            draft.add(channel, Rule::new(section, name, values.count, text));
        }
    }
}

fn add_heartbeat(draft: &mut Draft<'_>, channel: usize, rhythm: &Rhythm) {
    let Some(period) = rhythm.period() else { return };
    let stem = stem(draft.plant, channel, None);
    let [heard, name] = ["heard", "alive"].map(|word| draft.names.unique(&[&stem, word]));
    let text = format!(
        "% A message came about every {}, and after {} at most, {} times.\nevent {heard} {}.\n\
         script {name} lenient: born or {heard} -> {heard} within {}.\nchain {name}: {} -> [{heard}].",
        duration(period),
        duration(rhythm.longest),
        rhythm.gaps,
        origin(&draft.plant.channels[channel]),
        rounding::window((3.0 * period).max(2.0 * rhythm.longest)),
        draft.parts_between(None, channel).join(" -> "),
    );
    draft.add(channel, Rule::new(Section::Heartbeats, name, rhythm.gaps, text));
}

fn finding(values: &Values, nature: Nature<'_>, extent: &Extent) -> Option<Finding> {
    let (field, is_supported) = (&values.field, values.count >= MIN_SUPPORT);
    let has_held =
        extent.seconds >= MIN_HELD_SECONDS && 2 * values.count >= extent.recordings as u64;
    let constant = |word, condition, value: &dyn std::fmt::Display| {
        Some(Finding {
            section: Section::Constants,
            word,
            condition,
            seen: format!("Always {value}"),
        })
    };
    match nature {
        Nature::Truth(truth) if is_supported || has_held => {
            constant(if truth { "false" } else { "true" }, format!("{field} == {}", !truth), &truth)
        }
        Nature::Measure { low, high, .. }
            if is_supported && low == high && low.fract() == 0.0 && low.abs() < CODE_LIMIT =>
        {
            constant("changed", format!("{field} != {low}"), &low)
        }
        Nature::Measure { low, high, gap }
            if values.count >= MIN_RANGE_SUPPORT || (is_supported && low == high) =>
        {
            Some(range(values, low, high, gap))
        }
        Nature::Choice(texts) if texts.values().all(|count| *count >= MIN_SUPPORT) => {
            let texts = Vec::from_iter(texts.keys().map(|text| quoted(text)));
            let condition =
                Vec::from_iter(texts.iter().map(|text| format!("{field} != {text}"))).join(" and ");
            constant(
                if texts.len() == 1 { "changed" } else { "unknown" },
                condition,
                &texts.join(" or "),
            )
        }
        _ => None,
    }
}

/// The margin is half the span, and at least a tenth of the size.
fn range(values: &Values, low: f64, high: f64, gap: Option<(f64, f64)>) -> Finding {
    let (field, margin) = (&values.field, ((high - low) / 2.0).max(high.max(-low) / 10.0));
    let least = rounding::number(low - margin, margin / 2.0, f64::floor);
    let most = rounding::number(high + margin, margin / 2.0, f64::ceil);
    let (mut condition, mut seen) = (
        format!("{field} < {least} or {field} > {most}"),
        if low < high { format!("From {low} to {high}") } else { format!("Always {low}") },
    );
    if let Some((below, above)) = gap.filter(|(below, above)| above - below >= 0.8 * (high - low)) {
        let slack = (above - below) / 10.0;
        let [from, to] =
            [below + slack, above - slack].map(|limit| rounding::number(limit, slack, f64::round));
        condition += &format!(" or {field} > {from} and {field} < {to}");
        seen = if (low, high) == (below, above) {
            format!("Always {low} or {high}")
        } else {
            format!("{seen}, and not between {below} and {above},")
        };
    }
    Finding { section: Section::Ranges, word: "out_of_range", condition, seen }
}

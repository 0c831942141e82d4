//! The states and events that the fields suggest.

use knomes_decode::Scalar;

use super::names::{Names, stem};
use super::shapes::Plant;
use super::study::{Notes, Study};
use super::values::{Nature, Values, fingerprint};
use super::writing::{origin, quoted};
use super::{MIN_SUPPORT, rounding};

/// Of one unit, and of all. Every two of a unit are compared, and the busiest are kept.
const MAX_SIGNALS: (usize, usize) = (200, 2_000);

pub(super) struct Signal {
    pub name: String,
    pub declaration: String,
    pub channel: usize,
    pub is_state: bool,
    /// It asks for one text of three or more.
    pub is_one_of_many: bool,
    /// The index of a field, and what its value is asked. `None` is any message.
    pub test: Option<(usize, Test)>,
}

pub(super) enum Test {
    Above(f64),
    Is(String),
}

impl Test {
    /// `None` for a value of another kind.
    pub(super) fn holds(&self, value: Scalar<'_>) -> Option<bool> {
        match (self, value) {
            (Test::Is(text), Scalar::Text(_)) => Some(value == Scalar::Text(text)),
            (Test::Is(_), _) | (_, Scalar::Text(_)) => None,
            (Test::Above(limit), _) => Some(fingerprint(value) > *limit),
        }
    }
}

struct Candidate {
    channel: usize,
    activity: u64,
    is_state: bool,
    name: [String; 2],
    condition: String,
    test: Option<(usize, Test)>,
}

/// Those of a unit lie together.
pub(super) fn find(plant: &Plant, study: &Study, names: &mut Names) -> Vec<Signal> {
    let channels = study.0.iter().enumerate();
    let mut found =
        Vec::from_iter(channels.flat_map(|(channel, notes)| of_channel(plant, channel, notes)));
    found.sort_by_key(|candidate| std::cmp::Reverse(candidate.activity));
    let mut counts = vec![0; plant.units.len()];
    found.retain(|candidate| {
        let count = &mut counts[plant.channels[candidate.channel].unit];
        *count += 1;
        candidate.activity >= MIN_SUPPORT && *count <= MAX_SIGNALS.0
    });
    found.truncate(MAX_SIGNALS.1);
    found.sort_by_key(|candidate| (plant.channels[candidate.channel].unit, candidate.channel));
    let signal = |Candidate { channel, is_state, name, condition, test, .. }: Candidate| {
        let (name, keyword) =
            (names.unique(&[&name[0], &name[1]]), if is_state { "state" } else { "event" });
        let declaration =
            format!("{keyword} {name} {}{condition}.", origin(&plant.channels[channel]));
        let field =
            test.as_ref().map(|(index, _): &(usize, Test)| &study.0[channel].fields[*index]);
        let nature = field.map(|values| values.nature(&plant.channels[channel].part));
        let is_one_of_many = matches!(nature, Some(Nature::Choice(texts)) if texts.len() > 2);
        Signal { name, declaration, channel, is_state, is_one_of_many, test }
    };
    found.into_iter().map(signal).collect()
}

fn of_channel(plant: &Plant, channel: usize, notes: &Notes) -> Vec<Candidate> {
    let (mut found, part) = (Vec::new(), &plant.channels[channel].part);

    for (index, values) in notes.fields.iter().enumerate() {
        let Values { field, changes, repeats, .. } = values;
        let mut add = |is_state, word: &str, comparison: String, test| {
            found.push(Candidate {
                channel,
                activity: if is_state { *changes } else { changes + repeats },
                is_state,
                name: [stem(plant, channel, Some(values)), word.into()],
                condition: format!(" when {field} {comparison}"),
                test: Some((index, test)),
            })
        };
        match values.nature(part) {
            Nature::Switch => add(true, "", "== true".into(), Test::Above(0.5)),
            Nature::Measure { gap: Some((below, above)), .. } => {
                let middle =
                    rounding::number(below.midpoint(above), (above - below) / 4.0, f64::round);
                add(true, "high", format!("> {middle}"), Test::Above(middle));
            }
            Nature::Choice(texts) if texts.len() > 1 => {
                // A status is sent again and again, and a command only when it is meant.
                let is_state = repeats > changes;
                let mut texts =
                    Vec::from_iter(texts.iter().filter(|(_, count)| **count >= MIN_SUPPORT));
                if is_state && texts.len() == 2 {
                    texts.sort_by_key(|(_, count)| **count);
                    texts.pop();
                }
                for (text, _) in texts {
                    add(is_state, text, format!("== {}", quoted(text)), Test::Is(text.clone()));
                }
            }
            _ => {}
        }
    }
    // Where no field tells messages apart, each is an event, unless it only brings a new reading.
    let is_reading = |it: &Values| {
        it.changes > 0 && (it.is_bare() || matches!(it.nature(part), Nature::Measure { .. }))
    };
    let is_order = |it: &Values| matches!(it.nature(part), Nature::Choice(_));
    if found.is_empty()
        && (notes.fields.iter().any(is_order) || !notes.fields.iter().any(is_reading))
    {
        let (name, activity) = ([stem(plant, channel, None), String::new()], notes.rhythm.gaps);
        found.push(Candidate {
            channel,
            activity,
            is_state: false,
            name,
            condition: String::new(),
            test: None,
        });
    }
    found
}

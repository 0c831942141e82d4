//! What clauses and queries see of one shard's instances.

use knomes_rules::{GLOBAL, Term, Text, View};

use super::instances::GLOBAL_INSTANCE;
use super::{EventContext, Monitor};
use crate::compile::Rulebook;
use crate::order::Phase;
use crate::solve::Tuple;
use crate::types::Time;

/// The key and the unit of the global instance.
const GLOBAL_NAME: &str = "global";

/// The rows of a view, packed so that copying them holds the shard up as briefly as can be.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct ViewRows {
    keys: String,
    /// Where the row's key ends in `keys`, its unit, and the list of its other values.
    rows: Vec<(usize, Term, Term)>,
}

/// A key such as `7` is that number, as a topic level is.
pub(super) fn key_term(key: &str) -> Term {
    key.parse()
        .ok()
        .filter(|int: &i64| int.to_string() == key)
        .map_or_else(|| Term::text(key), Term::Int)
}

impl ViewRows {
    pub(crate) fn rows(&self) -> impl Iterator<Item = Tuple> {
        let mut start = 0;
        self.rows.iter().map(move |(end, unit, rest)| {
            let key = key_term(&self.keys[std::mem::replace(&mut start, *end)..*end]);
            [key, unit.clone()].into_iter().chain(rest.args().iter().cloned()).collect()
        })
    }
}

impl Monitor {
    /// Leaves the rows that the library has for the view in the scratch space.
    pub(super) fn eval_view(&mut self, rulebook: &Rulebook, id: u32, view: View) {
        let views =
            &rulebook.layout.lifecycles[self.instances.all[id as usize].unit as usize].views;
        let task = views.iter().find(|(shown, _)| *shown == view).map(|(_, task)| *task);
        let occasion = EventContext {
            input: 0,
            time: Time::default(),
            phase: Phase::Start,
            topic: "",
            is_quiet: true,
        };
        // Looking is no part of the traffic.
        let meter = self.meter.take();
        self.inject(rulebook, &occasion, id, task.as_slice());
        self.meter = meter;
    }

    /// The rows of the instances with one key, or of all. Every shard has the global instance, so
    /// the caller says which is to show it.
    pub(crate) fn view_rows(
        &mut self,
        rulebook: &Rulebook,
        view: View,
        key: Option<&Term>,
        with_global: bool,
    ) -> ViewRows {
        let key = key.map(|key| {
            if let Term::Float(float) = key { float.to_string() } else { key.to_plain_string() }
        });
        let (mut sighting, nothing) = (ViewRows::default(), Term::list(Vec::new()));
        for (unit, declared) in rulebook.program.units.iter().enumerate() {
            let name = declared.name.clone().unwrap_or_else(|| declared.vertex.clone());
            let ids: Vec<u32> = match &key {
                _ if unit == GLOBAL => Vec::from_iter(
                    (with_global && key.as_ref().is_none_or(|key| key == GLOBAL_NAME))
                        .then_some(GLOBAL_INSTANCE),
                ),
                Some(key) => Vec::from_iter(self.instances.find(unit, key, Text::hash_of(key))),
                None => self.instances.of_unit(unit).collect(),
            };
            for id in ids {
                self.eval_view(rulebook, id, view);
                let instance = &self.instances.all[id as usize];
                let (shown, alerts) = (
                    &mut self.scratch.shown,
                    instance.firing.iter().flat_map(|firing| firing.values()),
                );
                match view {
                    View::Instance if unit != GLOBAL => shown.push(nothing.clone()),
                    View::Firing => {
                        shown.extend(alerts.map(|alert| Term::list(vec![Term::text(&alert.name)])))
                    }
                    View::Suspected => shown.extend(alerts.flat_map(|alert| {
                        alert
                            .suspects
                            .iter()
                            .map(|part| Term::list(vec![Term::text(&alert.name), Term::text(part)]))
                    })),
                    _ => {}
                }
                for rest in shown.drain(..) {
                    sighting.keys.push_str(if unit == GLOBAL {
                        GLOBAL_NAME
                    } else {
                        &instance.key
                    });
                    sighting.rows.push((sighting.keys.len(), name.clone(), rest));
                }
            }
        }
        sighting
    }
}

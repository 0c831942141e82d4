//! Read-only requests about the instances, made for scatter-gather: a request can be sent to every
//! partition, and the responses can be added up.

use knomes_rules::{Source, Term, UnitId};
use serde::{Deserialize, Serialize};

use super::{QueryView, Search, ShardSet};
use crate::compile::Rulebook;
use crate::monitor::{Inspection, InstancePage, InstanceSummary, RuleCounterMap};

/// What to look up. The nodes of a cluster send this to one another, so its format must not change.
#[derive(Clone, Serialize, Deserialize)]
pub enum InspectRequest {
    /// A page of instances. It fills in [`instances`](InspectResponse::instances) and
    /// [`first`](InspectResponse::first).
    Roster {
        /// Each word must occur in the instance's key or in its unit's name.
        search: Search,
        /// The largest number of instances to list.
        most: usize,
    },
    /// The instance with this unit and key. It fills in [`instance`](InspectResponse::instance).
    Instance(UnitId, String),
    /// The counters of each declaration. It fills in [`tallies`](InspectResponse::tallies).
    Tallies,
    /// What the goal with this text can read. It fills in [`snapshot`](InspectResponse::snapshot).
    ///
    /// The receiver compiles the goal. A caller that has the engine and the compiled query can
    /// avoid that with `Engine::query_view`.
    Snapshot(String),
}

/// The response to an [`InspectRequest`]. Fields that were not asked for have their default value.
#[derive(Default, Serialize, Deserialize)]
pub struct InspectResponse {
    /// How many instances match the search, including those that are not listed.
    pub instances: usize,
    /// The first instances that match, sorted by unit and key.
    pub first: Vec<InstanceSummary>,
    /// The details of the instance, if it exists.
    pub instance: Option<Inspection>,
    /// How often each declaration has taken effect.
    pub tallies: RuleCounterMap,
    /// What the goal can read. It is empty if the goal does not compile.
    pub snapshot: QueryView,
}

impl InspectResponse {
    /// A value of the [`instance`](Self::instance), as its attribute holds it. `None` is unknown.
    #[doc(hidden)]
    pub fn instance_value(&self, name: &str) -> Option<&Term> {
        self.snapshot.value(name)
    }

    /// Adds another partition's response to the same request. `first` may then be longer than the
    /// request's limit.
    pub fn add(&mut self, other: InspectResponse) {
        self.instances += other.instances;
        self.first.extend(other.first);
        self.first.sort();
        if self.instance.is_none() {
            self.instance = other.instance;
        }
        for (vertex, counters) in other.tallies {
            let sum = self.tallies.entry(vertex).or_default();
            sum.starts += counters.starts;
            sum.alerts += counters.alerts;
        }
        self.snapshot.add(other.snapshot);
    }
}

impl ShardSet<'_> {
    /// Answers the request for the shards of this set.
    pub(crate) fn inspect(
        &mut self,
        rulebook: &Rulebook,
        request: &InspectRequest,
    ) -> InspectResponse {
        let mut response = InspectResponse::default();
        match request {
            InspectRequest::Roster { search, most } => {
                let page = self.list_instances(rulebook, search, *most);
                response.instances = page.total;
                response.first = page.into_first();
            }
            InspectRequest::Instance(unit, key) => {
                response.instance = self.inspect_instance(rulebook, *unit, key);
                // `Inspection` cannot get more fields, so the values travel as rows of their view.
                if response.instance.is_some() {
                    let mut monitors = self.shards.iter_mut().map(|shard| &mut shard.monitor);
                    let rows =
                        monitors.find_map(|monitor| monitor.value_rows(rulebook, *unit, key));
                    response.snapshot = rows.map(QueryView::of_values).unwrap_or_default();
                }
            }
            InspectRequest::Tallies => {
                for shard in self.shards.iter() {
                    shard.monitor.add_rule_counters(rulebook, &mut response.tallies);
                }
            }
            InspectRequest::Snapshot(goal) => {
                if let Ok(query) = rulebook.program().query(&Source::new("goal", goal)) {
                    response.snapshot = self.query_view(rulebook, &query);
                }
            }
        }
        response
    }

    fn list_instances(&self, rulebook: &Rulebook, search: &Search, limit: usize) -> InstancePage {
        let is_match = |unit, key: &str| {
            let unit_name = rulebook.program().unit_name(unit);
            search.finds(std::iter::once(key).chain(unit_name))
        };
        let mut page = InstancePage::default();
        for shard in self.shards.iter() {
            shard.monitor.list_instances(&is_match, limit, &mut page);
        }
        page
    }

    fn inspect_instance(
        &mut self,
        rulebook: &Rulebook,
        unit: UnitId,
        key: &str,
    ) -> Option<Inspection> {
        if unit >= rulebook.program().units.len() {
            return None;
        }
        self.shards.iter_mut().find_map(|shard| shard.monitor.inspect(rulebook, unit, key))
    }
}

//! Locality analysis: finds which vertices a goal of the user's clauses can touch, and so whether
//! one shard can run it alone. It is a fixed-point iteration over the call graph.

use knomes_rules::{Action, Goal, Logic, PredicateId, Rule, Term};

use crate::types::vertex_hash;

/// The vertices whose attributes, timers and raised alerts a predicate can touch.
#[derive(Debug, Clone, PartialEq)]
enum Locality {
    /// It touches none of these, so it can run on any shard.
    Anywhere,
    /// It touches only the vertex that is this argument.
    Argument(usize),
    /// It touches only this vertex.
    Vertex(Term),
    /// It may touch several vertices, so it needs all shards at once.
    Everywhere,
}

impl Locality {
    /// The locality of a predicate before its rules are considered.
    fn initial(logic: &Logic, id: PredicateId) -> Locality {
        let predicate = &logic.predicates[id];
        if predicate.is_attribute || logic.view(id).is_some() {
            Locality::Argument(0)
        } else if predicate.place.is_some() && predicate.reads_state {
            Locality::Everywhere
        } else {
            Locality::Anywhere
        }
    }

    /// The locality of a rule that touches this vertex.
    fn of_vertex(vertex: &Term, rule: &Rule) -> Locality {
        match rule.head.iter().position(|arg| arg == vertex) {
            Some(position) => Locality::Argument(position),
            None if vertex.is_ground() => Locality::Vertex(vertex.clone()),
            None => Locality::Everywhere,
        }
    }

    /// The locality of a rule that raises or clears the alert with this name.
    fn of_alert(name: &Term, rule: &Rule) -> Locality {
        match name {
            // Its value may be compound, and the alert then belongs to another vertex than itself.
            Term::Var(_) => Locality::Everywhere,
            _ => Locality::of_vertex(alert_vertex(name), rule),
        }
    }

    /// The least upper bound of two localities.
    fn join(self, other: Locality) -> Locality {
        if self == Locality::Anywhere {
            other
        } else if other == Locality::Anywhere || other == self {
            self
        } else {
            Locality::Everywhere
        }
    }
}

/// The locality of each of the user's predicates.
pub(crate) struct LocalityAnalysis {
    by_predicate: Vec<Locality>,
}

impl LocalityAnalysis {
    pub(crate) fn of(logic: &Logic) -> LocalityAnalysis {
        let by_predicate =
            (0..logic.predicates.len()).map(|id| Locality::initial(logic, id)).collect();
        let mut analysis = LocalityAnalysis { by_predicate };
        analysis.propagate(logic);
        analysis.pin_timer_goals(logic);
        analysis.propagate(logic);
        analysis
    }

    /// Ties the goal of each timer to a vertex, even if the goal touches none. The timer must be
    /// found again when it is moved or cancelled.
    fn pin_timer_goals(&mut self, logic: &Logic) {
        for predicate in &logic.predicates {
            predicate.each_goal(&mut |goal| {
                if let Some((callee, term)) = timer_goal(logic, goal)
                    && self.by_predicate[callee] == Locality::Anywhere
                {
                    self.by_predicate[callee] = if term.args().is_empty() {
                        Locality::Vertex(term.clone())
                    } else {
                        Locality::Argument(0)
                    };
                }
            });
        }
    }

    /// Passes localities from callees to callers until nothing changes.
    fn propagate(&mut self, logic: &Logic) {
        loop {
            let mut has_changed = false;
            // Callers are usually written above their callees, so going backwards converges sooner.
            for (id, predicate) in logic.predicates.iter().enumerate().rev() {
                let mut locality = self.by_predicate[id].clone();
                for rule in &predicate.rules {
                    for goal in &rule.body {
                        goal.walk(&mut |goal| {
                            locality = locality.clone().join(self.touched_by(logic, goal, rule));
                        });
                    }
                }
                if locality != self.by_predicate[id] {
                    self.by_predicate[id] = locality;
                    has_changed = true;
                }
            }
            if !has_changed {
                return;
            }
        }
    }

    /// What one goal of a rule touches, without the goals that are nested in it.
    fn touched_by(&self, logic: &Logic, goal: &Goal, rule: &Rule) -> Locality {
        match goal {
            Goal::Call { predicate, args, .. } => self.touched_by_call(*predicate, args, rule),
            Goal::Act(..) if let Some(name) = goal.alert_name() => Locality::of_alert(name, rule),
            Goal::Act(..) => match timer_goal(logic, goal) {
                Some((callee, term)) => self.touched_by_call(callee, term.args(), rule),
                None => Locality::Anywhere,
            },
            Goal::Assign { vertex, .. } | Goal::Retract { vertex, .. } => {
                Locality::of_vertex(vertex, rule)
            }
            Goal::Relation { args, .. } if goal.reads_state(logic) => {
                Locality::of_vertex(&args[0], rule)
            }
            Goal::Relation { .. }
            | Goal::Unify(..)
            | Goal::Compare(..)
            | Goal::Is(..)
            | Goal::Member(..)
            | Goal::Not(_)
            | Goal::Aggregate { .. }
            | Goal::Group(_)
            | Goal::Both(..)
            | Goal::Cut
            | Goal::Probe(..) => Locality::Anywhere,
        }
    }

    fn touched_by_call(&self, callee: PredicateId, args: &[Term], rule: &Rule) -> Locality {
        let locality = &self.by_predicate[callee];
        match locality {
            Locality::Argument(position) => Locality::of_vertex(&args[*position], rule),
            Locality::Anywhere | Locality::Vertex(_) | Locality::Everywhere => locality.clone(),
        }
    }

    /// Whether a goal of this predicate needs all shards at once.
    pub(crate) fn is_everywhere(&self, predicate: PredicateId) -> bool {
        self.by_predicate[predicate] == Locality::Everywhere
    }

    /// The hash that places a ground goal on a shard, or `None` if the goal needs all shards.
    pub(crate) fn placement_hash(&self, predicate: PredicateId, args: &[Term]) -> Option<u64> {
        if self.is_everywhere(predicate) {
            return None;
        }
        Some(self.vertex(predicate, args).map_or(0, vertex_hash))
    }

    /// The vertex that decides a ground goal's shard, if there is one.
    pub(crate) fn vertex<'a>(
        &'a self,
        predicate: PredicateId,
        args: &'a [Term],
    ) -> Option<&'a Term> {
        match &self.by_predicate[predicate] {
            Locality::Anywhere => args.first(),
            Locality::Argument(position) => args.get(*position),
            Locality::Vertex(vertex) => Some(vertex),
            Locality::Everywhere => None,
        }
    }
}

/// The vertex whose shard keeps the alert that `raise/3` fired: `p1` for the name `hot(p1)`.
pub(crate) fn alert_vertex(name: &Term) -> &Term {
    name.args().first().unwrap_or(name)
}

/// For `after/2` and `cancel/1`, returns the timer's goal with its predicate.
fn timer_goal<'a>(logic: &Logic, goal: &'a Goal) -> Option<(PredicateId, &'a Term)> {
    let Goal::Act(Action::After | Action::Cancel, args) = goal else { return None };
    let term = args.last()?;
    Some((logic.predicate_of(term)?, term))
}

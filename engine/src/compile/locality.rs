//! Which vertices a goal can touch, and so whether one shard can run it alone.

use knomes_rules::{Action, Goal, Logic, Predicate, PredicateId, Rule, Term};

use crate::types::vertex_hash;

#[derive(Debug, Clone, PartialEq)]
enum Locality {
    /// It touches no attribute and no timer.
    Anywhere,
    /// It touches only the vertex that is this argument.
    Argument(usize),
    Vertex(Term),
    /// It may touch several vertices, so it needs its turn on every shard.
    Everywhere,
}

/// By predicate.
pub(crate) struct LocalityAnalysis(Vec<Locality>);

impl Locality {
    fn join(self, other: Locality) -> Locality {
        match (self, other) {
            (Locality::Anywhere, home) | (home, Locality::Anywhere) => home,
            (a, b) if a == b => a,
            _ => Locality::Everywhere,
        }
    }

    fn at(vertex: &Term, rule: &Rule) -> Locality {
        match rule.head.iter().position(|arg| arg == vertex) {
            Some(position) => Locality::Argument(position),
            None if vertex.is_ground() => Locality::Vertex(vertex.clone()),
            None => Locality::Everywhere,
        }
    }
}

impl LocalityAnalysis {
    pub(crate) fn of(logic: &Logic) -> LocalityAnalysis {
        let first = |predicate: &Predicate| {
            if predicate.is_attribute || predicate.view.is_some() {
                Locality::Argument(0)
            } else if predicate.place.is_some() && predicate.reads_state {
                Locality::Everywhere
            } else {
                Locality::Anywhere
            }
        };
        let mut homes = LocalityAnalysis(logic.predicates.iter().map(first).collect());
        homes.settle(logic);
        // A timer must be found again to be moved or cancelled, so its goal needs some home.
        for predicate in &logic.predicates {
            predicate.each_goal(&mut |goal| {
                if let Some((timed, goal)) = timer_goal(logic, goal)
                    && homes.0[timed] == Locality::Anywhere
                {
                    homes.0[timed] = if goal.args().is_empty() {
                        Locality::Vertex(goal.clone())
                    } else {
                        Locality::Argument(0)
                    };
                }
            });
        }
        homes.settle(logic);
        homes
    }

    fn settle(&mut self, logic: &Logic) {
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            // Callers tend to be written above what they call, so backwards settles sooner.
            for (id, predicate) in logic.predicates.iter().enumerate().rev() {
                let mut home = self.0[id].clone();
                for rule in &predicate.rules {
                    for goal in &rule.body {
                        goal.walk(&mut |goal| {
                            home = home.clone().join(self.touched_by(logic, goal, rule))
                        });
                    }
                }
                has_changed |= std::mem::replace(&mut self.0[id], home.clone()) != home;
            }
        }
    }

    fn touched_by(&self, logic: &Logic, goal: &Goal, rule: &Rule) -> Locality {
        let (callee, args) = match (goal, timer_goal(logic, goal)) {
            (_, Some((timed, goal))) => (timed, goal.args()),
            (Goal::Call { predicate, args, .. }, _) => (*predicate, args.as_slice()),
            (Goal::Assign { vertex, .. } | Goal::Retract { vertex, .. }, _) => {
                return Locality::at(vertex, rule);
            }
            (Goal::Relation { args, .. }, _) if goal.reads_state(logic) => {
                return Locality::at(&args[0], rule);
            }
            _ => return Locality::Anywhere,
        };
        match &self.0[callee] {
            Locality::Argument(position) => Locality::at(&args[*position], rule),
            home => home.clone(),
        }
    }

    pub(crate) fn is_everywhere(&self, predicate: PredicateId) -> bool {
        self.0[predicate] == Locality::Everywhere
    }

    /// The hash that places a ground goal on a shard, or `None` if it needs them all.
    pub(crate) fn place(&self, predicate: PredicateId, args: &[Term]) -> Option<u64> {
        (!self.is_everywhere(predicate))
            .then(|| self.vertex(predicate, args).map_or(0, vertex_hash))
    }

    /// The vertex that it is placed by, if there is one.
    pub(crate) fn vertex<'a>(
        &'a self,
        predicate: PredicateId,
        args: &'a [Term],
    ) -> Option<&'a Term> {
        match &self.0[predicate] {
            Locality::Anywhere => args.first(),
            Locality::Argument(position) => args.get(*position),
            Locality::Vertex(vertex) => Some(vertex),
            Locality::Everywhere => None,
        }
    }
}

fn timer_goal<'a>(logic: &Logic, goal: &'a Goal) -> Option<(PredicateId, &'a Term)> {
    let Goal::Act(Action::After | Action::Cancel, args) = goal else { return None };
    Some((logic.predicate_of(args.last()?)?, args.last()?))
}

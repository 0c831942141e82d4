//! The lint for contexts that can never turn on.

use foldhash::HashSet;

use super::{Linter, SignalRef};
use crate::syntax::ast::{Declaration, DeclarationKind};

impl Linter<'_> {
    pub(super) fn dead_contexts(&mut self) {
        let mut dead = HashSet::default();
        for (index, declaration) in self.syntax.declarations.iter().enumerate() {
            if let Some(reason) = self.why_dead(declaration, &dead) {
                dead.insert(index);
                let name = &declaration.name;
                self.warn(
                    name.span,
                    format!("the context `{}` can never turn on", name.text),
                    reason,
                );
            }
        }
    }

    /// Why the declaration is a context that can never turn on. `dead` has the earlier such ones.
    fn why_dead(&self, declaration: &Declaration, dead: &HashSet<usize>) -> Option<&'static str> {
        let DeclarationKind::Context { required, from, until } = &declaration.kind else {
            return None;
        };
        let required = self.resolve_all(declaration.unit, required);
        let from = self.resolve_all(declaration.unit, from);
        let until = self.resolve_all(declaration.unit, until);
        let is_excluded = |signal: SignalRef| required.contains(&Some(signal.opposite()));
        let is_dead = |signal: SignalRef| dead.contains(&signal.declaration);
        let cannot_turn_on = |signal: &Option<SignalRef>| {
            until.contains(signal) || signal.is_some_and(is_excluded) || signal.is_some_and(is_dead)
        };
        if required.iter().flatten().any(|&state| is_excluded(state)) {
            Some("its `in` list has a state both with and without `not`")
        } else if required.iter().flatten().any(|&state| !state.negated && is_dead(state)) {
            Some("it is `in` a context that can never turn on")
        } else if from.iter().all(cannot_turn_on) {
            Some(
                "each `from` signal is also in `until`, goes against the `in` list, or never comes",
            )
        } else {
            None
        }
    }
}

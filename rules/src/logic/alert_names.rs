//! The names that users' clauses give to `raise/3` and `clear/1`, and which alerts they can mean.

use super::{Action, Goal, Logic};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::term::Term;

impl Goal {
    /// The name of the alert, if this goal of a user's clause is `raise/3` or `clear/1`.
    #[doc(hidden)]
    pub fn alert_name(&self) -> Option<&Term> {
        let Goal::Act(Action::Raise | Action::Resolve, args) = self else { return None };
        args.first()
    }
}

impl Term {
    /// Whether the terms are equal apart from their variables. If not, they cannot unify.
    #[doc(hidden)]
    pub fn may_unify(&self, other: &Term) -> bool {
        match (self, other) {
            (Term::Var(_), _) | (_, Term::Var(_)) => true,
            (Term::Compound(a), Term::Compound(b))
                if a.shape == b.shape && self.functor().is_some() =>
            {
                a.args.len() == b.args.len()
                    && a.args.iter().zip(&b.args).all(|(a, b)| a.may_unify(b))
            }
            // An open list fits lists of many lengths, so lists with variables are not compared.
            (Term::Compound(_), Term::Compound(_)) if !(self.is_ground() && other.is_ground()) => {
                self.functor().is_none() && other.functor().is_none()
            }
            _ => self == other,
        }
    }
}

/// Catches a misspelt name in `clear/1`, which would leave the alert firing for ever.
pub(super) fn warn_of_unmatched_clears(logic: &Logic, diagnostics: &mut Diagnostics) {
    let mut raised = foldhash::HashSet::default();
    let mut cleared = Vec::new();
    for rule in logic.predicates.iter().flat_map(|predicate| &predicate.rules) {
        rule.each_goal(&mut |goal| match (goal, goal.alert_name()) {
            (Goal::Act(Action::Raise, _), Some(name)) => {
                raised.insert(name);
            }
            (_, Some(name)) => cleared.push((name, rule.span)),
            (_, None) => {}
        });
    }
    for (name, span) in cleared {
        if raised.contains(name) || raised.iter().any(|other| other.may_unify(name)) {
            continue;
        }
        let written = name.functor().and_then(Term::as_str).unwrap_or_default();
        let raised_names = raised.iter().filter_map(|other| other.functor()?.as_str());
        let warning = Diagnostic::warning(span, "this clears an alert that no clause raises")
            .hint("give `clear/1` the name that `raise/3` has, with as many arguments");
        diagnostics.push(warning.suggest(written, raised_names));
    }
}

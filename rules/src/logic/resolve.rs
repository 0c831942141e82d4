//! Resolves the goals of a body, once every predicate is known.

use super::builtins::{self, builtin};
use super::goal::{Action, Goal, Scope};
use super::lower::Dialect;
use super::{Logic, PredicateId, Rule};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::program::Trigger;
use crate::source::Span;
use crate::syntax::ast::{Call, Clause, Literal, LiteralForm, Syntax};
use crate::term::Term;

pub(super) struct Resolver<'a> {
    pub logic: &'a Logic,
    pub syntax: &'a Syntax,
    pub dialect: Dialect,
    pub diagnostics: &'a mut Diagnostics,
}

/// Where a literal stands.
#[derive(Clone, Copy)]
struct Place<'a> {
    clause: &'a Clause,
    /// The vertex that the query has reached, which `assert` and `retract` work on.
    vertex: Option<&'a Term>,
}

impl Resolver<'_> {
    pub(super) fn rule(&mut self, clause: &Clause, location: String) -> Rule {
        Rule {
            head: clause.head.args().to_vec(),
            body: self.body(&clause.body, Place { clause, vertex: clause.head.args().first() }),
            variables: clause.variables.iter().map(|name| name.text.clone()).collect(),
            branching: None,
            facts_before: 0,
            location,
            text: String::new(),
            span: clause.span,
        }
    }

    fn body(&mut self, literals: &[Literal], place: Place<'_>) -> Vec<Goal> {
        literals.iter().filter_map(|literal| self.literal(literal, place)).collect()
    }

    fn literal(&mut self, literal: &Literal, place: Place<'_>) -> Option<Goal> {
        Some(match &literal.form {
            LiteralForm::Call(call) => self.call(call, literal.span, place)?,
            LiteralForm::Nested(edge, sub_query) => {
                let mut goals = Vec::from_iter(self.literal(edge, place));
                goals.extend(self.body(sub_query, Place { vertex: far_end(edge, place), ..place }));
                Goal::Group(Scope::of(goals))
            }
            LiteralForm::Group(inner) => Goal::Group(Scope::of(self.body(inner, place))),
            LiteralForm::Both(left, rest) => Goal::Both(
                Scope::of(Vec::from_iter(self.literal(left, place))),
                Scope::of(self.body(rest, place)),
            ),
            LiteralForm::Not(inner) => Goal::Not(Scope::of(vec![self.literal(inner, place)?])),
            LiteralForm::Relation(name, args) => {
                Goal::Relation { name: name.clone(), args: args.clone() }
            }
            LiteralForm::Aggregate(wanted, goal, result) => {
                let over = Scope::of(Vec::from_iter(self.literal(goal, place)));
                let Some((fold, value)) = builtins::fold(wanted) else {
                    let error = Diagnostic::error(
                        literal.span,
                        "`aggregate_all` does not know what to work out",
                    );
                    self.diagnostics.push(
                        error.hint("begin with `count`, `sum(X)`, `min(X)`, `max(X)` or `avg(X)`"),
                    );
                    return Some(Goal::Unify(result.clone(), result.clone()));
                };
                Goal::Aggregate { fold, value, over, result: result.clone() }
            }
            LiteralForm::Cut => Goal::Cut,
        })
    }

    fn call(&mut self, call: &Call, span: Span, place: Place<'_>) -> Option<Goal> {
        let (name, args) = call.goal.as_goal()?;
        let defined = self.logic.predicate_of(&call.goal);
        let is_attribute = |predicate: &PredicateId| self.logic.predicates[*predicate].is_attribute;
        if let Some(attribute) = defined.filter(is_attribute).filter(|_| call.quoted) {
            return self.assignment(call, attribute, span, place);
        }
        if let (None, "assert" | "retract", [attribute, _]) = (defined, name, args) {
            if let Some(attribute) = self.logic.find(attribute, 2).filter(is_attribute) {
                return self.assignment(call, attribute, span, place);
            }
            let error = Diagnostic::error(span, format!("`{name}` needs the name of an attribute"));
            self.diagnostics.push(error.hint("an attribute is a predicate that some clause assigns, as in `assert(colour, pink)`"));
            return None;
        }
        if defined.is_none()
            && let Some(goal) = builtin(name, args, self.dialect)
        {
            if let Goal::Act(Action::After | Action::Cancel, _) = goal {
                self.check_timer_goal(args.last()?, span);
            }
            return Some(goal);
        }
        if let (None, Some(plain)) = (defined, name.strip_prefix('~')) {
            return Some(self.never_denied(plain, call, span));
        }
        let Some(predicate) = self.predicate(name, args.len(), span) else {
            // Stands in for the call, so that its variables are not reported as well.
            return Some(Goal::Unify(call.goal.clone(), call.goal.clone()));
        };
        let order = call.order.as_ref().map(|order| self.clause_order(order, predicate, span));
        Some(Goal::Call { predicate, args: args.to_vec(), order })
    }

    /// `~p(…)`, where no fact or rule could say so.
    fn never_denied(&mut self, name: &str, call: &Call, span: Span) -> Goal {
        let asked =
            self.predicate(name, call.goal.args().len(), span).map(|id| &self.logic.predicates[id]);
        if asked.is_some_and(|asked| asked.is_attribute || asked.view.is_some()) {
            let error = Diagnostic::error(span, format!("`{name}` is never known to be false"));
            self.diagnostics
                .push(error.hint("it is an attribute, or part of the monitor's state; use `not`"));
        }
        let goals = vec![
            Goal::Not(Scope::of(Vec::new())),
            Goal::Unify(call.goal.clone(), call.goal.clone()),
        ];
        Goal::Group(Scope::of(goals))
    }

    fn assignment(
        &mut self,
        call: &Call,
        attribute: PredicateId,
        span: Span,
        place: Place<'_>,
    ) -> Option<Goal> {
        let (name, [first, value]) = call.goal.as_goal()? else { return None };
        let value =
            if call.quoted { self.quoted_value(value, span, place.clause) } else { value.clone() };
        if self.logic.predicate_of(&call.goal).is_some() {
            return Some(Goal::Assign { attribute, vertex: first.clone(), value });
        }
        let Some(vertex) = place.vertex.cloned() else {
            let error = Diagnostic::error(span, format!("`{name}` has no vertex to work on"));
            self.diagnostics
                .push(error.hint("it works on the first argument of the clause's head"));
            return None;
        };
        Some(match name {
            "assert" => Goal::Assign { attribute, vertex, value },
            _ => Goal::Retract { attribute, vertex, value },
        })
    }

    /// In an assignment, `"Next"` is the variable and `"0.0"` the number.
    fn quoted_value(&mut self, quoted: &Term, span: Span, clause: &Clause) -> Term {
        let text = quoted.as_str().unwrap_or_default();
        if let Some(variable) = clause.variables.iter().position(|name| name.text == text) {
            return Term::Var(variable as u32);
        }
        if text.starts_with(char::is_uppercase)
            && let Some(near) =
                crate::closest(text, clause.variables.iter().map(|name| name.text.as_str()))
        {
            let warning = Diagnostic::warning(
                span,
                format!("this assigns the text `{text}`, which is no variable"),
            );
            self.diagnostics.push(warning.hint(format!("did you mean `{near}`?")));
        }
        crate::Number::parse(text)
            .and_then(crate::Number::to_term)
            .unwrap_or_else(|| quoted.clone())
    }

    fn check_timer_goal(&mut self, goal: &Term, span: Span) {
        match goal.as_goal() {
            Some((name, args)) => drop(self.predicate(name, args.len(), span)),
            None => self.diagnostics.push(
                Diagnostic::error(span, "a timer needs a goal that is written out")
                    .hint("name the predicate, as in `after(5s, overdue(Pump))`"),
            ),
        }
    }

    fn clause_order(
        &mut self,
        written: &[usize],
        predicate: PredicateId,
        span: Span,
    ) -> Vec<usize> {
        if written.is_empty() {
            return Vec::new();
        }
        let known = &self.logic.predicates[predicate];
        let defines = |clause: &&Clause| self.logic.predicate_of(&clause.head) == Some(predicate);
        let count = self
            .syntax
            .clauses
            .iter()
            .filter(defines)
            .count()
            .max(known.facts.len() + known.rules.len());
        let signature = known.signature();
        let (valid, invalid): (Vec<usize>, Vec<usize>) =
            written.iter().partition(|n| (1..=count).contains(*n));
        if let Some(number) = invalid.first() {
            let error = Diagnostic::error(span, format!("`{signature}` has no clause {number}"));
            self.diagnostics.push(error.hint(format!("it has {count}, counted from 1")));
        }
        valid.into_iter().map(|number| number - 1).collect()
    }

    fn predicate(&mut self, name: &str, arity: usize, span: Span) -> Option<PredicateId> {
        let atom = Term::text(name);
        let found = self.logic.find(&atom, arity);
        if found.is_some() || self.syntax.broken_predicates.iter().any(|broken| broken == name) {
            return found;
        }
        let error = Diagnostic::error(span, format!("nothing defines `{atom}/{arity}`"))
            .hint("give it at least one fact or clause");
        if builtin(name, &vec![atom.clone(); arity], self.dialect).is_some() {
            let error = Diagnostic::error(
                span,
                format!("`{atom}/{arity}` is built in, and cannot be injected"),
            );
            self.diagnostics.push(error.hint("write a clause that calls it, and name that here"));
            return None;
        }
        let predicates =
            if self.diagnostics.is_full() { &[] } else { self.logic.predicates.as_slice() };
        self.diagnostics.push(match predicates.iter().find(|predicate| predicate.name == atom) {
            Some(other) => error.hint(format!(
                "the number of arguments differs: did you mean `{}`?",
                other.signature()
            )),
            None => {
                let defined = predicates.iter().filter_map(|predicate| predicate.name.as_str());
                error.suggest(name, defined.chain(builtins::NAMES))
            }
        });
        None
    }

    pub(super) fn triggers(&mut self) -> Vec<Trigger> {
        let resolved = self.syntax.triggers.iter().filter_map(|trigger| {
            Some(Trigger {
                predicate: self.predicate(
                    &trigger.predicate.text,
                    trigger.args.len(),
                    trigger.predicate.span,
                )?,
                filter: trigger.filter.clone(),
                when: trigger.when.clone(),
                args: trigger.args.clone(),
            })
        });
        resolved.collect()
    }
}

/// The vertex that a sub-query runs at: the end of the edge that the query did not come from.
fn far_end<'a>(edge: &'a Literal, place: Place<'a>) -> Option<&'a Term> {
    let LiteralForm::Call(call) = &edge.form else { return place.vertex };
    let is_new = |arg: &&Term| matches!(arg, Term::Var(variable) if place.clause.variables[*variable as usize].span >= edge.span);
    let args = call.goal.args();
    let elsewhere = || args.iter().rfind(|arg| Some(*arg) != place.vertex);
    args.iter().rfind(is_new).or_else(elsewhere).or(place.vertex)
}

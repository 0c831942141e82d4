//! Name resolution: turns the literals of a body into goals, once every predicate is defined.

use super::builtins::{self, Dialect, builtin};
use super::goal::{Action, Goal, Scope};
use super::{ATTRIBUTE_ARITY, Logic, PredicateId, Rule};
use crate::diagnostic::{Diagnostic, Diagnostics, closest};
use crate::source::{Excerpts, Source, Span};
use crate::syntax::ast::{Call, Clause, Literal, LiteralKind, SeverityKeyword, Syntax};
use crate::tables::CallStatement;
use crate::term::{Number, Term};

/// Resolves clauses and triggers against the predicates of `logic`.
pub(super) struct Resolver<'a> {
    pub logic: &'a Logic,
    pub syntax: &'a Syntax,
    pub dialect: Dialect,
    pub diagnostics: &'a mut Diagnostics,
}

/// The surroundings of a literal.
#[derive(Clone, Copy)]
struct LiteralContext<'a> {
    clause: &'a Clause,
    /// The vertex that the query has reached, which `assert` and `retract` work on.
    vertex: Option<&'a Term>,
}

impl Resolver<'_> {
    /// Resolves a clause. The caller fills in `text` and `facts_before`.
    pub(super) fn rule(&mut self, clause: &Clause, location: String) -> Rule {
        Rule {
            head: clause.head.args().to_vec(),
            body: self
                .body(&clause.body, LiteralContext { clause, vertex: clause.head.args().first() }),
            variables: clause.variables.iter().map(|name| name.text.clone()).collect(),
            branching: None,
            facts_before: 0,
            location,
            text: String::new(),
            span: clause.span,
        }
    }

    fn body(&mut self, literals: &[Literal], context: LiteralContext<'_>) -> Vec<Goal> {
        literals.iter().filter_map(|literal| self.literal(literal, context)).collect()
    }

    fn literal(&mut self, literal: &Literal, context: LiteralContext<'_>) -> Option<Goal> {
        Some(match &literal.kind {
            LiteralKind::Call(call) => self.call(call, literal.span, context)?,
            LiteralKind::Nested(edge, sub_query) => {
                let mut goals = self.body(std::slice::from_ref(edge), context);
                goals.extend(
                    self.body(
                        sub_query,
                        LiteralContext { vertex: far_end(edge, context), ..context },
                    ),
                );
                Goal::Group(Scope::of(goals))
            }
            LiteralKind::Group(inner) => Goal::Group(Scope::of(self.body(inner, context))),
            LiteralKind::Parallel(left, rest) => Goal::Both(
                Scope::of(self.body(std::slice::from_ref(left), context)),
                Scope::of(self.body(rest, context)),
            ),
            LiteralKind::Not(inner) => Goal::Not(Scope::of(vec![self.literal(inner, context)?])),
            LiteralKind::Relation(name, args) => {
                Goal::Relation { name: name.clone(), args: args.clone() }
            }
            LiteralKind::Aggregate { function, goal, result } => {
                let over = Scope::of(self.body(std::slice::from_ref(goal), context));
                let Some((fold, value)) = builtins::aggregation(function) else {
                    let error = Diagnostic::error(
                        literal.span,
                        "`aggregate_all` does not know what to work out",
                    );
                    self.diagnostics.push(
                        error.hint("begin with `count`, `sum(X)`, `min(X)`, `max(X)` or `avg(X)`"),
                    );
                    return Some(placeholder(result));
                };
                Goal::Aggregate { fold, value, over, result: result.clone() }
            }
            LiteralKind::Cut => Goal::Cut,
        })
    }

    fn call(&mut self, call: &Call, span: Span, context: LiteralContext<'_>) -> Option<Goal> {
        let (name, args) = call.goal.as_goal()?;
        let defined = self.logic.predicate_of(&call.goal);
        let is_attribute = |predicate: &PredicateId| self.logic.predicates[*predicate].is_attribute;
        if call.quoted
            && let Some(attribute) = defined.filter(is_attribute)
        {
            return self.assignment(call, attribute, span, context);
        }
        if defined.is_none()
            && matches!(name, "assert" | "retract")
            && let [attribute, _] = args
        {
            if let Some(attribute) =
                self.logic.find(attribute, ATTRIBUTE_ARITY).filter(is_attribute)
            {
                return self.assignment(call, attribute, span, context);
            }
            let error = Diagnostic::error(span, format!("`{name}` needs the name of an attribute"));
            let hint = "an attribute is a predicate that some clause assigns, \
                as in `assert(colour, pink)`";
            self.diagnostics.push(error.hint(hint));
            return None;
        }
        if defined.is_none()
            && let Some(goal) = builtin(name, args, self.dialect)
        {
            if let Goal::Act(Action::After | Action::Cancel, _) = goal {
                self.check_timer_goal(args.last()?, span);
            }
            if let ("raise", [_, severity, _], Dialect::User) = (name, args, self.dialect) {
                self.check_severity(severity, span);
            }
            return Some(goal);
        }
        if defined.is_none()
            && let Some(positive) = name.strip_prefix('~')
        {
            return Some(self.undefined_denial(positive, call, span));
        }
        let Some(predicate) = self.predicate(name, args.len(), span) else {
            return Some(placeholder(&call.goal));
        };
        let order = call.order.as_ref().map(|order| self.clause_order(order, predicate, span));
        Some(Goal::Call { predicate, args: args.to_vec(), order })
    }

    /// A goal that always fails, for a call of `~p(…)` that no fact or rule can conclude.
    fn undefined_denial(&mut self, name: &str, call: &Call, span: Span) -> Goal {
        let asked = self.predicate(name, call.goal.args().len(), span);
        let logic = self.logic;
        if asked.is_some_and(|id| logic.predicates[id].is_attribute || logic.view(id).is_some()) {
            let error = Diagnostic::error(span, format!("`{name}` is never known to be false"));
            self.diagnostics
                .push(error.hint("it is an attribute, or part of the monitor's state; use `not`"));
        }
        let fail = Goal::Not(Scope::of(Vec::new()));
        let goals = vec![fail, placeholder(&call.goal)];
        Goal::Group(Scope::of(goals))
    }

    /// Resolves `attribute(Vertex, "Value")`, `assert/2` or `retract/2`.
    fn assignment(
        &mut self,
        call: &Call,
        attribute: PredicateId,
        span: Span,
        context: LiteralContext<'_>,
    ) -> Option<Goal> {
        let (name, [first, value]) = call.goal.as_goal()? else { return None };
        let value = if call.quoted {
            self.quoted_value(value, span, context.clause)
        } else {
            value.clone()
        };
        if self.logic.predicate_of(&call.goal).is_some() {
            return Some(Goal::Assign { attribute, vertex: first.clone(), value });
        }
        let Some(vertex) = context.vertex.cloned() else {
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
                closest(text, clause.variables.iter().map(|name| name.text.as_str()))
        {
            let warning = Diagnostic::warning(
                span,
                format!("this assigns the text `{text}`, which is no variable"),
            );
            self.diagnostics.push(warning.hint(format!("did you mean `{near}`?")));
        }
        Number::parse(text).and_then(Number::to_term).unwrap_or_else(|| quoted.clone())
    }

    /// A variable is checked when the goal runs.
    fn check_severity(&mut self, severity: &Term, span: Span) {
        let severities = SeverityKeyword::ALL.map(SeverityKeyword::as_str);
        let written = severity.as_str().unwrap_or_default();
        if matches!(severity, Term::Var(_)) || severities.contains(&written) {
            return;
        }
        let error = Diagnostic::error(span, "the second argument of `raise/3` is no severity")
            .hint("write `raise(Name, Severity, Part)`, with `info`, `warning` or `critical`");
        self.diagnostics.push(error.suggest(written, severities));
    }

    fn check_timer_goal(&mut self, goal: &Term, span: Span) {
        match goal.as_goal() {
            Some((name, args)) => {
                // The look-up reports a predicate that does not exist.
                self.predicate(name, args.len(), span);
            }
            None => self.diagnostics.push(
                Diagnostic::error(span, "a timer needs a goal that is written out")
                    .hint("name the predicate, as in `after(5s, overdue(Pump))`"),
            ),
        }
    }

    /// Checks the clause numbers of `p<2,1>(…)`, and converts them to count from 0.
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

    /// Looks up a predicate, and reports it if it is not defined.
    fn predicate(&mut self, name: &str, arity: usize, span: Span) -> Option<PredicateId> {
        let atom = Term::text(name);
        let found = self.logic.find(&atom, arity);
        if found.is_some()
            || (self.logic.lacks_a_table && arity == ATTRIBUTE_ARITY)
            || self.syntax.unparsed_predicates.iter().any(|unparsed| unparsed == name)
        {
            return found;
        }
        let error = self.undefined_predicate(name, arity, span);
        self.diagnostics.push(error);
        None
    }

    /// The error for a predicate that is not defined, with the most useful hint.
    fn undefined_predicate(&self, name: &str, arity: usize, span: Span) -> Diagnostic {
        let atom = Term::text(name);
        if builtin(name, &vec![atom.clone(); arity], self.dialect).is_some() {
            let message = format!("`{atom}/{arity}` is built in, and cannot be injected");
            return Diagnostic::error(span, message)
                .hint("write a clause that calls it, and name that here");
        }
        let error = Diagnostic::error(span, format!("nothing defines `{atom}/{arity}`"))
            .hint("give it at least one fact or clause");
        if self.diagnostics.is_full() {
            return error;
        }
        let predicates = &self.logic.predicates;
        if let Some(other) = predicates.iter().find(|predicate| predicate.name == atom) {
            let other = other.signature();
            return error.hint(format!("the number of arguments differs: did you mean `{other}`?"));
        }
        let defined = predicates.iter().filter_map(|predicate| predicate.name.as_str());
        error.suggest(name, defined.chain(builtins::NAMES))
    }

    /// Resolves the predicate of each `on … call`.
    pub(super) fn triggers(&mut self, sources: &[Source]) -> Vec<CallStatement> {
        let mut excerpts = Excerpts::new(sources);
        let mut triggers = Vec::new();
        for trigger in &self.syntax.triggers {
            let name = &trigger.predicate;
            if let Some(predicate) = self.predicate(&name.text, trigger.args.len(), name.span) {
                triggers.push(CallStatement {
                    location: excerpts.location(trigger.span),
                    topic: trigger.topic.clone(),
                    guard: trigger.guard.clone(),
                    when: trigger.when.clone(),
                    predicate,
                    args: trigger.args.clone(),
                });
            }
        }
        triggers
    }
}

/// A goal that does nothing, but keeps the variables of `term` from being reported as unbound.
fn placeholder(term: &Term) -> Goal {
    Goal::Unify(term.clone(), term.clone())
}

/// The vertex that a sub-query runs at: the end of the edge that the query did not come from.
fn far_end<'a>(edge: &'a Literal, context: LiteralContext<'a>) -> Option<&'a Term> {
    let LiteralKind::Call(call) = &edge.kind else { return context.vertex };
    let first_occurs_here = |arg: &&Term| match arg {
        Term::Var(variable) => context.clause.variables[*variable as usize].span >= edge.span,
        _ => false,
    };
    let args = call.goal.args();
    let elsewhere = || args.iter().rfind(|arg| Some(*arg) != context.vertex);
    args.iter().rfind(first_occurs_here).or_else(elsewhere).or(context.vertex)
}

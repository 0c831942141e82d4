//! Clauses as written, to predicates whose goals are resolved.

use foldhash::HashMap;

use super::builtins::{self, builtin};
use super::goal::{Action, Goal, Scope};
use super::{Logic, PredicateId, Rule, analysis, scopes};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::program::Trigger;
use crate::source::{Lines, Source, Span};
use crate::syntax::ast::{Call, Clause, Literal, LiteralForm, Syntax};
use crate::term::Term;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    User,
    /// May call the engine's primitives.
    Library,
}

/// Adds the clauses of `syntax` to `logic`, and resolves its triggers against them.
pub(crate) fn lower(
    logic: &mut Logic,
    syntax: &Syntax,
    sources: &[Source],
    dialect: Dialect,
    diagnostics: &mut Diagnostics,
) -> Vec<Trigger> {
    let mut lowering = Lowering { logic, syntax, dialect, diagnostics, has_rules: Vec::new() };
    let heads: Vec<PredicateId> =
        syntax.clauses.iter().map(|clause| lowering.head(clause)).collect();
    for clause in &syntax.clauses {
        lowering.find_attributes(&clause.body);
    }
    let mut lines = HashMap::default();
    let mut first_values = HashMap::default();
    for (clause, predicate) in syntax.clauses.iter().zip(&heads) {
        if lowering.logic.predicates[*predicate].is_attribute {
            lowering.check_first_value(clause, *predicate, &mut first_values);
        }
        if is_ground_fact(clause) {
            lowering.logic.predicates[*predicate].facts.push(clause.head.args().iter().cloned());
            continue;
        }
        let source = &sources[clause.span.file as usize];
        let line = lines
            .entry(clause.span.file)
            .or_insert_with(|| Lines::of(&source.text))
            .number(clause.span.start);
        lowering.rule(clause, *predicate, format!("{}:{line}", source.name));
    }
    let triggers = lowering.triggers();
    analysis::analyse(logic, diagnostics);
    scopes::arrange(logic);
    triggers
}

fn is_ground_fact(clause: &Clause) -> bool {
    clause.body.is_empty() && clause.head.is_ground()
}

struct Lowering<'a> {
    logic: &'a mut Logic,
    syntax: &'a Syntax,
    dialect: Dialect,
    diagnostics: &'a mut Diagnostics,
    /// By predicate: whether one of its clauses has a body.
    has_rules: Vec<bool>,
}

/// Where a literal stands.
#[derive(Clone, Copy)]
struct Place<'a> {
    clause: &'a Clause,
    /// The vertex that the query has reached, which `assert` and `retract` work on.
    vertex: Option<&'a Term>,
}

impl Lowering<'_> {
    fn head(&mut self, clause: &Clause) -> PredicateId {
        let name = clause.head.functor().unwrap_or(&clause.head);
        let predicate = self.logic.define(name, clause.head.args().len());
        self.has_rules.resize(self.logic.predicates.len(), false);
        self.has_rules[predicate] |= !clause.body.is_empty();
        predicate
    }

    /// The attribute that a call assigns or retracts, which need not be defined yet.
    fn attribute_named<'c>(&self, call: &'c Call) -> Option<&'c Term> {
        let defined = self.logic.predicate_of(&call.goal);
        let is_clause =
            defined.is_some_and(|predicate| self.has_rules.get(predicate) == Some(&true));
        match call.goal.as_goal()? {
            ("assert" | "retract", [name, _]) if defined.is_none() => name.as_str().and(Some(name)),
            (name, args) if defined.is_none() && builtin(name, args, self.dialect).is_some() => {
                None
            }
            (_, [_, _]) if call.quoted && !is_clause => call.goal.functor(),
            _ => None,
        }
    }

    fn find_attributes(&mut self, body: &[Literal]) {
        for literal in body {
            match &literal.form {
                LiteralForm::Call(call) => {
                    if let Some(name) = self.attribute_named(call) {
                        let attribute = self.logic.define(name, 2);
                        self.logic.predicates[attribute].is_attribute = true;
                    }
                }
                LiteralForm::Nested(first, rest) | LiteralForm::Both(first, rest) => {
                    self.find_attributes(std::slice::from_ref(first));
                    self.find_attributes(rest);
                }
                LiteralForm::Group(inner) => self.find_attributes(inner),
                LiteralForm::Not(inner) => self.find_attributes(std::slice::from_ref(inner)),
                LiteralForm::Cut => {}
            }
        }
    }

    fn check_first_value<'c>(
        &mut self,
        clause: &'c Clause,
        attribute: PredicateId,
        first_values: &mut HashMap<(PredicateId, &'c Term), &'c Clause>,
    ) {
        const WHY: &str = "a clause assigns it, which makes it an attribute; to match text and not assign it, \
            use single quotes there";
        let signature = || self.logic.predicates[attribute].signature();
        let error = if !is_ground_fact(clause) {
            Diagnostic::error(
                clause.span,
                format!("`{}` takes only facts without variables", signature()),
            )
        } else if let Some(first) = first_values.insert((attribute, &clause.head.args()[0]), clause)
            && first.head != clause.head
        {
            Diagnostic::error(
                clause.span,
                format!("`{}` has two values for one vertex", signature()),
            )
            .related(first.span, "the other value")
        } else {
            return;
        };
        self.diagnostics.push(error.hint(WHY));
    }

    fn rule(&mut self, clause: &Clause, predicate: PredicateId, location: String) {
        let body = self.body(&clause.body, Place { clause, vertex: clause.head.args().first() });
        let predicate = &mut self.logic.predicates[predicate];
        predicate.rules.push(Rule {
            head: clause.head.args().to_vec(),
            body,
            variables: clause.variables.iter().map(|name| name.text.clone()).collect(),
            facts_before: predicate.facts.len(),
            location,
            span: clause.span,
        });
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
            LiteralForm::Not(inner) => Goal::Not(vec![self.literal(inner, place)?]),
            LiteralForm::Cut => Goal::Cut,
        })
    }

    fn call(&mut self, call: &Call, span: Span, place: Place<'_>) -> Option<Goal> {
        let (name, args) = call.goal.as_goal()?;
        if let Some(attribute) = self.attribute_named(call) {
            let attribute = self.logic.find(attribute, 2)?;
            return self.assignment(call, attribute, span, place);
        }
        if self.logic.predicate_of(&call.goal).is_none()
            && let Some(goal) = builtin(name, args, self.dialect)
        {
            if let Goal::Act(Action::After | Action::Cancel, _) = goal {
                self.check_timer_goal(args.last()?, span);
            }
            return Some(goal);
        }
        let Some(predicate) = self.predicate(name, args.len(), span) else {
            // Stands in for the call, so that its variables are not reported as well.
            return Some(Goal::Unify(call.goal.clone(), call.goal.clone()));
        };
        let order = call.order.as_ref().map(|order| self.clause_order(order, predicate, span));
        Some(Goal::Call { predicate, args: args.to_vec(), order })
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
        let defines = |clause: &&Clause| self.logic.predicate_of(&clause.head) == Some(predicate);
        let count = self.syntax.clauses.iter().filter(defines).count();
        let signature = self.logic.predicates[predicate].signature();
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

    fn triggers(&mut self) -> Vec<Trigger> {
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

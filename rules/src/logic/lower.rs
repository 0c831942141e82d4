//! Clauses as written, to predicates.

use foldhash::HashMap;

use super::builtins::builtin;
use super::resolve::Resolver;
use super::{Logic, PredicateId, Query, View, analysis, nets, scopes};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::program::Trigger;
use crate::source::{Excerpts, Source};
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
    let mut lowering = Lowering { logic, dialect, diagnostics, has_rules: Vec::new() };
    let heads: Vec<PredicateId> =
        syntax.clauses.iter().map(|clause| lowering.head(clause)).collect();
    for clause in &syntax.clauses {
        lowering.find_attributes(&clause.body);
    }
    if dialect == Dialect::User {
        lowering.add_views();
    }
    let seeds = nets::define(lowering.logic, syntax, lowering.diagnostics);
    let mut excerpts = Excerpts::of(sources);
    let mut first_values = HashMap::default();
    for (clause, predicate) in syntax.clauses.iter().zip(&heads) {
        if lowering.logic.predicates[*predicate].is_attribute {
            lowering.check_first_value(clause, *predicate, &mut first_values);
        }
        if is_ground_fact(clause) {
            lowering.logic.predicates[*predicate].facts.push(clause.head.args().iter().cloned());
            continue;
        }
        let mut resolver =
            Resolver { logic: lowering.logic, syntax, dialect, diagnostics: lowering.diagnostics };
        let mut rule = resolver.rule(clause, excerpts.location(clause.span));
        rule.text = excerpts.text(clause.whole) + ".";
        let predicate = &mut lowering.logic.predicates[*predicate];
        rule.facts_before = predicate.facts.len();
        predicate.rules.push(rule);
    }
    let triggers = Resolver { logic, syntax, dialect, diagnostics }.triggers();
    analysis::analyse(logic, diagnostics);
    for predicate in &mut logic.predicates {
        predicate
            .rules
            .iter_mut()
            .for_each(|rule| scopes::arrange(rule, predicate.has_effects, false));
    }
    nets::build(logic, &seeds, diagnostics);
    triggers
}

pub(crate) fn lower_query(logic: &Logic, clause: &Clause, diagnostics: &mut Diagnostics) -> Query {
    let mut resolver =
        Resolver { logic, syntax: &Syntax::default(), dialect: Dialect::User, diagnostics };
    let mut rule = resolver.rule(clause, "the query".into());
    analysis::check_rule(logic, &rule, diagnostics);
    let is_shown = |variable: &u32| !rule.variables[*variable as usize].starts_with('_');
    rule.head = scopes::given_by(&rule.body).into_iter().filter(is_shown).map(Term::Var).collect();
    let has_effects = rule.body.iter().any(|goal| goal.has_effects(logic));
    scopes::arrange(&mut rule, has_effects, true);
    Query { rule, has_effects }
}

fn is_ground_fact(clause: &Clause) -> bool {
    clause.body.is_empty() && clause.head.is_ground()
}

struct Lowering<'a> {
    logic: &'a mut Logic,
    dialect: Dialect,
    diagnostics: &'a mut Diagnostics,
    /// By predicate: whether one of its clauses has a body.
    has_rules: Vec<bool>,
}

impl Lowering<'_> {
    fn head(&mut self, clause: &Clause) -> PredicateId {
        let name = clause.head.functor().unwrap_or(&clause.head);
        let predicate = self.logic.define(name, clause.head.args().len());
        self.has_rules.resize(self.logic.predicates.len(), false);
        self.has_rules[predicate] |= !clause.body.is_empty();
        predicate
    }

    /// A user's own predicate of the same name and arity takes the place of one.
    fn add_views(&mut self) {
        for view in View::ALL {
            let (name, arity) = view.signature();
            if self.logic.find(&Term::atom(name), arity).is_none() {
                let predicate = self.logic.define(&Term::atom(name), arity);
                self.logic.predicates[predicate].view = Some(view);
            }
        }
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
                LiteralForm::Not(inner) | LiteralForm::Aggregate(_, inner, _) => {
                    self.find_attributes(std::slice::from_ref(inner))
                }
                LiteralForm::Relation(..) | LiteralForm::Cut => {}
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
}

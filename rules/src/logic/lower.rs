//! Lowering: turns the syntax tree's clauses into predicates, and runs the passes over them.

use foldhash::HashMap;

use super::builtins::{Dialect, builtin};
use super::resolve::Resolver;
use super::scopes::{self, Effects, HeadMode};
use super::{ATTRIBUTE_ARITY, Logic, PredicateId, Query, View, alert_names, analysis, nets};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::fact_table::{self, Column};
use crate::source::{Excerpts, Source, Span};
use crate::syntax::ast::{Call, Clause, Literal, LiteralKind, Syntax};
use crate::tables::CallStatement;
use crate::term::Term;

/// Adds the clauses of `syntax` to `logic`, and resolves its triggers against them.
pub(crate) fn lower(
    logic: &mut Logic,
    syntax: &Syntax,
    sources: &[Source],
    dialect: Dialect,
    diagnostics: &mut Diagnostics,
) -> Vec<CallStatement> {
    let tables = fact_table::read(syntax, sources, diagnostics);
    logic.lacks_a_table = !tables.has_all_columns;
    let mut lowering = Lowering {
        logic,
        dialect,
        diagnostics,
        has_rules: Vec::new(),
        first_values: HashMap::default(),
    };
    let mut heads = Vec::new();
    for clause in &syntax.clauses {
        heads.push(lowering.define_head(clause));
    }
    let mut column_predicates = Vec::new();
    for column in &tables.columns {
        column_predicates.push(lowering.define_column(column));
    }
    for literal in syntax.clauses.iter().flat_map(|clause| &clause.body) {
        lowering.define_attributes(literal);
    }
    if dialect == Dialect::User {
        lowering.logic.define_views();
    }
    // A diagnostic rule defines the predicates that it calls. In rules without values, that makes
    // `value/4` the user's own.
    if syntax.declarations.iter().any(|declaration| declaration.kind.is_value()) {
        lowering.logic.define_value_view();
    }
    let roots = nets::define(lowering.logic, syntax, lowering.diagnostics);
    if dialect == Dialect::User {
        lowering.logic.define_value_view();
    }
    lowering.add_clauses(syntax, &heads, sources);
    for (column, predicate) in tables.columns.into_iter().zip(column_predicates) {
        lowering.add_column(column, predicate);
    }
    let triggers = Resolver { logic, syntax, dialect, diagnostics }.triggers(sources);
    analysis::analyse(logic, diagnostics);
    if dialect == Dialect::User {
        alert_names::warn_of_unmatched_clears(logic, diagnostics);
    }
    for predicate in &mut logic.predicates {
        let effects = if predicate.has_effects { Effects::Possible } else { Effects::None };
        for rule in &mut predicate.rules {
            scopes::normalise(rule, effects, HeadMode::InputOrOutput);
        }
    }
    nets::build(logic, &roots, diagnostics);
    triggers
}

/// Lowers a query. Its answers show the variables whose names do not start with `_`.
pub(crate) fn lower_query(logic: &Logic, clause: &Clause, diagnostics: &mut Diagnostics) -> Query {
    let mut resolver =
        Resolver { logic, syntax: &Syntax::default(), dialect: Dialect::User, diagnostics };
    let mut rule = resolver.rule(clause, "the query".into());
    analysis::check_rule(logic, &rule, diagnostics);
    let is_shown = |variable: &u32| !rule.variables[*variable as usize].starts_with('_');
    rule.head = scopes::bound_by(&rule.body).into_iter().filter(is_shown).map(Term::Var).collect();
    let has_effects = rule.body.iter().any(|goal| goal.has_effects(logic));
    let effects = if has_effects { Effects::Possible } else { Effects::None };
    scopes::normalise(&mut rule, effects, HeadMode::Output);
    Query { rule, has_effects }
}

const WHY_AN_ATTRIBUTE: &str = "a clause assigns it, which makes it an attribute; \
    to match text and not assign it, use single quotes there";

fn is_ground_fact(clause: &Clause) -> bool {
    clause.body.is_empty() && clause.head.is_ground()
}

struct Lowering<'a> {
    logic: &'a mut Logic,
    dialect: Dialect,
    diagnostics: &'a mut Diagnostics,
    /// For each predicate, whether one of its clauses has a body.
    has_rules: Vec<bool>,
    /// The first value of each attribute at each vertex, and where it is written.
    first_values: HashMap<(PredicateId, Term), (Term, Span)>,
}

impl Lowering<'_> {
    fn define_head(&mut self, clause: &Clause) -> PredicateId {
        let name = clause.head.functor().unwrap_or(&clause.head);
        let predicate = self.logic.define(name, clause.head.args().len());
        self.has_rules.resize(self.logic.predicates.len(), false);
        self.has_rules[predicate] |= !clause.body.is_empty();
        predicate
    }

    fn define_column(&mut self, column: &Column) -> PredicateId {
        let name = Term::text(&column.name);
        let args = [name.clone(), name.clone()];
        let hides_builtin = builtin(&column.name, &args, self.dialect).is_some()
            || matches!(column.name.as_str(), "assert" | "retract")
            || View::ALL.iter().any(|view| view.signature() == (&column.name, args.len()));
        if hides_builtin {
            let message = format!("this column hides the built-in `{name}/{}`", args.len());
            let hint = "rename the column if a clause needs the built-in";
            self.diagnostics.push(Diagnostic::warning(column.span, message).hint(hint));
        }
        self.logic.define(&name, args.len())
    }

    /// Adds a column's facts after the written clauses, whose numbers in `p<2,1>` so stay the same.
    fn add_column(&mut self, column: Column, predicate: PredicateId) {
        for (key, cell) in column.cells {
            if self.logic.predicates[predicate].is_attribute {
                self.check_first_value(predicate, &key, &cell.term, cell.span);
            }
            self.logic.predicates[predicate].facts.push([key, cell.term]);
        }
    }

    /// The attribute that a call assigns or retracts, which need not be defined yet.
    fn attribute_named<'c>(&self, call: &'c Call) -> Option<&'c Term> {
        let defined = self.logic.predicate_of(&call.goal);
        let is_clause =
            defined.is_some_and(|predicate| self.has_rules.get(predicate) == Some(&true));
        match call.goal.as_goal()? {
            ("assert" | "retract", [name, _]) if defined.is_none() => {
                if name.as_str().is_some() {
                    Some(name)
                } else {
                    None
                }
            }
            (name, args) if defined.is_none() && builtin(name, args, self.dialect).is_some() => {
                None
            }
            (_, [_, _]) if call.quoted && !is_clause => call.goal.functor(),
            _ => None,
        }
    }

    /// Defines the attributes that a literal assigns or retracts.
    fn define_attributes(&mut self, literal: &Literal) {
        if let LiteralKind::Call(call) = &literal.kind
            && let Some(name) = self.attribute_named(call)
        {
            let attribute = self.logic.define(name, ATTRIBUTE_ARITY);
            self.logic.predicates[attribute].is_attribute = true;
        }
        for child in literal.children() {
            self.define_attributes(child);
        }
    }

    /// Adds each clause as a fact or a rule. `heads` has the predicate of each clause.
    fn add_clauses(&mut self, syntax: &Syntax, heads: &[PredicateId], sources: &[Source]) {
        let mut excerpts = Excerpts::new(sources);
        for (clause, &id) in syntax.clauses.iter().zip(heads) {
            if self.logic.predicates[id].is_attribute {
                self.check_attribute_clause(clause, id);
            }
            if is_ground_fact(clause) {
                self.logic.predicates[id].facts.push(clause.head.args().iter().cloned());
                continue;
            }
            let mut resolver = Resolver {
                logic: self.logic,
                syntax,
                dialect: self.dialect,
                diagnostics: self.diagnostics,
            };
            let mut rule = resolver.rule(clause, excerpts.location(clause.span));
            rule.text = excerpts.text(clause.full_span) + ".";
            let predicate = &mut self.logic.predicates[id];
            rule.facts_before = predicate.facts.len();
            predicate.rules.push(rule);
        }
    }

    /// Checks that an attribute has only ground facts.
    fn check_attribute_clause(&mut self, clause: &Clause, attribute: PredicateId) {
        if is_ground_fact(clause)
            && let [vertex, value] = clause.head.args()
        {
            self.check_first_value(attribute, vertex, value, clause.span);
            return;
        }
        let signature = self.logic.predicates[attribute].signature();
        let message = format!("`{signature}` takes only facts without variables");
        self.diagnostics.push(Diagnostic::error(clause.span, message).hint(WHY_AN_ATTRIBUTE));
    }

    /// Checks that an attribute has only one value for each vertex.
    fn check_first_value(
        &mut self,
        attribute: PredicateId,
        vertex: &Term,
        value: &Term,
        span: Span,
    ) {
        let earlier = self.first_values.insert((attribute, vertex.clone()), (value.clone(), span));
        if let Some((other_value, other_span)) = earlier
            && other_value != *value
        {
            let signature = self.logic.predicates[attribute].signature();
            let error =
                Diagnostic::error(span, format!("`{signature}` has two values for one vertex"));
            self.diagnostics
                .push(error.related(other_span, "the other value").hint(WHY_AN_ATTRIBUTE));
        }
    }
}

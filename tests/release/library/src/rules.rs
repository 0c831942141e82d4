//! The released API of `knomes-rules`.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::sync::Arc;

use knomes_rules::{
    Action, Arithmetic, Atom, Comparison, Compiled, Compound, Condition, Declared, Diagnostics,
    Expression, Facts, Field, Filter, Fold, Format, Function, GLOBAL, Goal, Input, InputKind,
    Level, Logic, MAX_FILE_BYTES, MAX_TERM_DEPTH, MAX_TERM_SIZE, Number, PayloadRule, Place,
    Predicate, PredicateId, Probe, Program, Query, Recursion, Rule, Scope, Selector, Shape,
    SharedPart, Source, Term, Text, Trigger, Unit, UnitId, View, closest, compile, outline,
    same_bytes, slips,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::any;

fn functions_constants_and_aliases() {
    let _: UnitId = GLOBAL;
    let _: usize = MAX_FILE_BYTES;
    let _: u32 = MAX_TERM_DEPTH;
    let _: u32 = MAX_TERM_SIZE;
    let _: PredicateId = any::<usize>();
    let _: UnitId = any::<usize>();
    let _: fn(&[Source]) -> Compiled = compile;
    let _: fn(&[u8], &[u8]) -> bool = same_bytes;
    let _: fn(&[Source]) -> Diagnostics = slips;
}

fn action()
where
    Action: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Action::After as _;
    match any::<Action>() {
        Action::After
        | Action::Cancel
        | Action::Alert
        | Action::Later
        | Action::Mark
        | Action::Suspect
        | Action::Evidence
        | Action::Raise
        | Action::Report
        | Action::Resolve
        | Action::Forget
        | Action::Show
        | Action::Tally => {}
    }
}

fn arithmetic()
where
    Arithmetic: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Arithmetic::Add as _;
    match any::<Arithmetic>() {
        Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply | Arithmetic::Divide => {}
    }
}

fn atom()
where
    Atom: Clone + Copy + Debug + PartialEq + Send + Sync,
{
}

fn comparison()
where
    Comparison: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Comparison::Equal as _;
    match any::<Comparison>() {
        Comparison::Equal
        | Comparison::NotEqual
        | Comparison::Less
        | Comparison::AtMost
        | Comparison::Greater
        | Comparison::AtLeast => {}
    }
    let _: fn(Comparison, Ordering) -> bool = Comparison::accepts;
    let _: fn(Comparison) -> bool = Comparison::is_equality;
}

fn compiled()
where
    Compiled: Send + Sync,
{
    let _ = Compiled { program: any::<Option<Program>>(), diagnostics: any::<Diagnostics>() };
}

fn compound()
where
    Compound: Debug + Send + Sync,
{
    let _: Shape = any::<Compound>().shape;
    let _: Box<[Term]> = any::<Compound>().args;
}

fn condition()
where
    Condition: Clone + Debug + PartialEq + Send + Sync,
{
    use knomes_rules::Condition::Number as _;
    match any::<Condition>() {
        Condition::Number(..)
        | Condition::Bool(..)
        | Condition::Text(..)
        | Condition::Field(..)
        | Condition::Level(..)
        | Condition::Now
        | Condition::Retained
        | Condition::Arithmetic(..)
        | Condition::Compare(..)
        | Condition::Not(..)
        | Condition::And(..)
        | Condition::Or(..) => {}
    }
    let _ = Condition::Number(any::<Number>());
    let _ = Condition::Bool(any::<bool>());
    let _ = Condition::Text(any::<String>());
    let _ = Condition::Field(any::<Field>());
    let _ = Condition::Level(any::<usize>());
    let _ = Condition::Arithmetic(any::<Arithmetic>(), any::<Box<[Condition; 2]>>());
    let _ = Condition::Compare(any::<Comparison>(), any::<Box<[Condition; 2]>>());
    let _ = Condition::Not(any::<Box<Condition>>());
    let _ = Condition::And(any::<Vec<Condition>>());
    let _ = Condition::Or(any::<Vec<Condition>>());
}

fn declared()
where
    Declared: Clone + Copy + Debug + Send + Sync,
{
    let _ = Declared { unit: any::<UnitId>(), fingerprint: any::<u64>() };
}

fn diagnostics()
where
    Diagnostics: Debug + Default + Send + Sync,
{
    let _: fn(&Diagnostics) -> usize = Diagnostics::errors;
    let _: fn(&Diagnostics) -> usize = Diagnostics::warnings;
    let _: fn(&Diagnostics, &[Source], bool) -> String = Diagnostics::render;
}

fn expression()
where
    Expression: Clone + Debug + Send + Sync,
{
    use knomes_rules::Expression::Term as _;
    match any::<Expression>() {
        Expression::Term(..) | Expression::Apply(..) => {}
    }
    let _ = Expression::Term(any::<Term>());
    let _ = Expression::Apply(any::<Function>(), any::<Vec<Expression>>());
}

fn expression_each_variable(this: &Expression, visit: &mut impl FnMut(u32)) {
    Expression::each_variable(this, visit)
}

fn facts()
where
    Facts: Debug + Send + Sync,
{
    let _: fn(&Facts) -> usize = Facts::len;
    let _: fn(&Facts) -> bool = Facts::is_empty;
    let _: fn(&Facts, usize) -> &[Term] = Facts::row;
}

fn facts_iter(this: &Facts) -> impl Iterator<Item = &[Term]> {
    Facts::iter(this)
}

fn field()
where
    Field: Clone + Debug + Display + Eq + Hash + PartialEq + Send + Sync,
{
    let _ = Field(any::<Vec<Selector>>());
}

fn filter()
where
    Filter: Clone + Debug + Display + Eq + Hash + PartialEq + Send + Sync,
{
    let _ = Filter { levels: any::<Vec<Level>>() };
    let _: fn(&str) -> Result<Filter, String> = Filter::parse;
}

fn filter_named_levels(this: &Filter) -> impl Iterator<Item = (usize, &str)> {
    Filter::named_levels(this)
}

fn fold()
where
    Fold: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Fold::Count as _;
    match any::<Fold>() {
        Fold::Count | Fold::Sum | Fold::Min | Fold::Max | Fold::Average => {}
    }
}

fn format()
where
    Format: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Format::Json as _;
    match any::<Format>() {
        Format::Json | Format::Cbor | Format::Text => {}
    }
}

fn function()
where
    Function: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Function::Arithmetic as _;
    match any::<Function>() {
        Function::Arithmetic(..)
        | Function::Quotient
        | Function::Modulo
        | Function::Negate
        | Function::Abs
        | Function::Round
        | Function::Min
        | Function::Max => {}
    }
    let _ = Function::Arithmetic(any::<Arithmetic>());
}

fn goal()
where
    Goal: Clone + Debug + Send + Sync,
{
    use knomes_rules::Goal::Call as _;
    match any::<Goal>() {
        Goal::Call { .. }
        | Goal::Assign { .. }
        | Goal::Retract { .. }
        | Goal::Unify(..)
        | Goal::Compare(..)
        | Goal::Is(..)
        | Goal::Member(..)
        | Goal::Not(..)
        | Goal::Aggregate { .. }
        | Goal::Relation { .. }
        | Goal::Group(..)
        | Goal::Both(..)
        | Goal::Cut
        | Goal::Act(..)
        | Goal::Probe(..) => {}
    }
    let _ = Goal::Call {
        predicate: any::<PredicateId>(),
        args: any::<Vec<Term>>(),
        order: any::<Option<Vec<usize>>>(),
    };
    let _ = Goal::Assign {
        attribute: any::<PredicateId>(),
        vertex: any::<Term>(),
        value: any::<Term>(),
    };
    let _ = Goal::Retract {
        attribute: any::<PredicateId>(),
        vertex: any::<Term>(),
        value: any::<Term>(),
    };
    let _ = Goal::Unify(any::<Term>(), any::<Term>());
    let _ = Goal::Compare(any::<Comparison>(), any::<Expression>(), any::<Expression>());
    let _ = Goal::Is(any::<Term>(), any::<Expression>());
    let _ = Goal::Member(any::<Term>(), any::<Term>());
    let _ = Goal::Not(any::<Scope>());
    let _ = Goal::Aggregate {
        fold: any::<Fold>(),
        value: any::<Expression>(),
        over: any::<Scope>(),
        result: any::<Term>(),
    };
    let _ = Goal::Relation { name: any::<Term>(), args: any::<Vec<Term>>() };
    let _ = Goal::Group(any::<Scope>());
    let _ = Goal::Both(any::<Scope>(), any::<Scope>());
    let _ = Goal::Act(any::<Action>(), any::<Vec<Term>>());
    let _ = Goal::Probe(any::<Probe>(), any::<Term>(), any::<Term>());
    let _: fn(&Goal, &Logic) -> bool = Goal::has_effects;
    let _: fn(&Goal, &Logic) -> bool = Goal::reads_state;
    let _: fn(&Goal) -> bool = Goal::has_cut;
    let _: fn(&Goal, &Logic) -> bool = Goal::computes;
}

fn goal_walk<'a>(this: &'a Goal, visit: &mut impl FnMut(&'a Goal)) {
    Goal::walk(this, visit)
}

fn goal_contains(this: &Goal, is_wanted: impl FnMut(&Goal) -> bool) -> bool {
    Goal::contains(this, is_wanted)
}

fn goal_each_variable(this: &Goal, visit: &mut impl FnMut(u32)) {
    Goal::each_variable(this, visit)
}

fn goal_each_given_variable(this: &Goal, visit: &mut impl FnMut(u32)) {
    Goal::each_given_variable(this, visit)
}

fn goal_each_needed_variable(this: &Goal, visit: &mut impl FnMut(u32)) {
    Goal::each_needed_variable(this, visit)
}

fn input()
where
    Input: Debug + Send + Sync,
{
    let _ = Input {
        unit: any::<UnitId>(),
        vertex: any::<Term>(),
        filter: any::<Filter>(),
        key: any::<Option<Field>>(),
        kind: any::<InputKind>(),
    };
}

fn input_kind()
where
    InputKind: Debug + Send + Sync,
{
    use knomes_rules::InputKind::Event as _;
    match any::<InputKind>() {
        InputKind::Event { .. } | InputKind::State { .. } => {}
    }
    let _ = InputKind::Event { when: any::<Option<Condition>>() };
    let _ = InputKind::State { when: any::<Condition>(), until: any::<Option<Condition>>() };
}

fn level()
where
    Level: Clone + Debug + Eq + Hash + PartialEq + Send + Sync,
{
    use knomes_rules::Level::Exact as _;
    match any::<Level>() {
        Level::Exact(..) | Level::Any | Level::Named(..) | Level::Rest => {}
    }
    let _ = Level::Exact(any::<String>());
    let _ = Level::Named(any::<String>());
}

fn logic()
where
    Logic: Debug + Default + Send + Sync,
{
    let _: Vec<Predicate> = any::<Logic>().predicates;
    let _: Vec<Vec<PredicateId>> = any::<Logic>().nets;
    let _: Option<PredicateId> = any::<Logic>().faulty;
    let _: fn(&Logic, &Term, usize) -> Option<PredicateId> = Logic::find;
    let _: fn(&Logic, &Term) -> Option<PredicateId> = Logic::predicate_of;
}

fn logic_relations(this: &Logic, arity: usize) -> impl Iterator<Item = (PredicateId, &Predicate)> {
    Logic::relations(this, arity)
}

fn number()
where
    Number: Clone + Copy + Debug + PartialEq + Send + Sync,
{
    use knomes_rules::Number::Int as _;
    match any::<Number>() {
        Number::Int(..) | Number::Float(..) => {}
    }
    let _ = Number::Int(any::<i128>());
    let _ = Number::Float(any::<f64>());
    let _: fn(&str) -> Option<Number> = Number::parse;
    let _: fn(f64) -> Option<Number> = Number::finite;
    let _: fn(Number) -> f64 = Number::as_f64;
    let _: fn(Number) -> Option<Term> = Number::to_term;
    let _: fn(Number, Number) -> Ordering = Number::compare;
    let _: fn(Number, Arithmetic, Number) -> Option<Number> = Number::apply;
}

fn payload_rule()
where
    PayloadRule: Clone + Debug + Send + Sync,
{
    let _ = PayloadRule {
        filter: any::<Filter>(),
        format: any::<Option<Format>>(),
        is_batch: any::<bool>(),
        time: any::<Option<(Field, i64)>>(),
    };
}

fn place()
where
    Place: Clone + Copy + Debug + Send + Sync,
{
    let _ = Place { net: any::<usize>(), opposite: any::<PredicateId>() };
}

fn predicate()
where
    Predicate: Debug + Send + Sync,
{
    let _ = Predicate {
        name: any::<Term>(),
        facts: any::<Facts>(),
        rules: any::<Vec<Rule>>(),
        is_attribute: any::<bool>(),
        has_effects: any::<bool>(),
        reads_state: any::<bool>(),
        computes: any::<bool>(),
        recursion: any::<Recursion>(),
        view: any::<Option<View>>(),
        place: any::<Option<Place>>(),
    };
    let _: fn(&Predicate) -> usize = Predicate::arity;
    let _: fn(&Predicate) -> bool = Predicate::is_denial;
    let _: fn(&Predicate) -> String = Predicate::signature;
}

fn predicate_each_goal<'a>(this: &'a Predicate, visit: &mut impl FnMut(&'a Goal)) {
    Predicate::each_goal(this, visit)
}

fn probe()
where
    Probe: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Probe::Marked as _;
    match any::<Probe>() {
        Probe::Marked
        | Probe::Pending
        | Probe::Quiet
        | Probe::Listed
        | Probe::Alerting
        | Probe::Clock
        | Probe::WatchedSince
        | Probe::Topic => {}
    }
}

fn program()
where
    Program: Debug + Send + Sync,
{
    let _ = Program {
        units: any::<Vec<Unit>>(),
        declarations: any::<HashMap<Term, Declared, _>>(),
        inputs: any::<Vec<Input>>(),
        triggers: any::<Vec<Trigger>>(),
        payloads: any::<Vec<PayloadRule>>(),
        shared: any::<BTreeMap<String, SharedPart>>(),
        outline: any::<Vec<outline::Outline>>(),
        monitor: any::<Logic>(),
        user: any::<Logic>(),
    };
    let _: fn(&Program, UnitId) -> Option<&str> = Program::unit_name;
    let _: fn(&Program, &Term) -> Option<Declared> = Program::declaration_of;
    let _: fn(&Program, &Program, &Term) -> bool = Program::has_unchanged;
    let _: fn(&Program, &Source) -> Result<Query, Diagnostics> = Program::query;
}

fn program_filters(this: &Program) -> impl Iterator<Item = &Filter> {
    Program::filters(this)
}

fn program_network(this: &Program) -> impl Iterator<Item = Term> {
    Program::network(this)
}

fn query()
where
    Query: Debug + Send + Sync,
{
    let _ = Query { rule: any::<Rule>(), has_effects: any::<bool>() };
    let _: fn(&Query) -> Vec<&str> = Query::names;
}

fn recursion()
where
    Recursion: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_rules::Recursion::None as _;
    match any::<Recursion>() {
        Recursion::None | Recursion::Tabled(..) | Recursion::Ordered => {}
    }
    let _ = Recursion::Tabled(any::<usize>());
}

fn rule()
where
    Rule: Clone + Debug + Send + Sync,
{
    let _: Vec<Term> = any::<Rule>().head;
    let _: Vec<Goal> = any::<Rule>().body;
    let _: Option<Vec<Goal>> = any::<Rule>().branching;
    let _: Vec<String> = any::<Rule>().variables;
    let _: usize = any::<Rule>().facts_before;
    let _: String = any::<Rule>().location;
    let _: String = any::<Rule>().text;
}

fn scope()
where
    Scope: Clone + Debug + Send + Sync,
{
    let _ = Scope { goals: any::<Vec<Goal>>(), shared: any::<Vec<Term>>() };
}

fn selector()
where
    Selector: Clone + Debug + Eq + Hash + PartialEq + Send + Sync,
{
    use knomes_rules::Selector::Member as _;
    match any::<Selector>() {
        Selector::Member(..) | Selector::Index(..) => {}
    }
    let _ = Selector::Member(any::<String>());
    let _ = Selector::Index(any::<usize>());
}

fn shape()
where
    Shape: Clone + Debug + Eq + Ord + PartialEq + PartialOrd + Send + Sync,
{
    use knomes_rules::Shape::List as _;
    match any::<Shape>() {
        Shape::List | Shape::OpenList | Shape::Named(..) => {}
    }
    let _ = Shape::Named(any::<Term>());
}

fn shared_part()
where
    SharedPart: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync,
{
    let _ = SharedPart { instances: any::<usize>(), window_micros: any::<i64>() };
}

fn source()
where
    Source: Clone + Debug + Eq + PartialEq + Send + Sync,
{
    let _ = Source { name: any::<String>(), text: any::<String>() };
}

fn source_new(name: impl Into<String>, text: impl Into<String>) -> Source {
    Source::new(name, text)
}

fn term()
where
    Term: Clone
        + Debug
        + DeserializeOwned
        + Display
        + Eq
        + Hash
        + Ord
        + PartialEq
        + PartialOrd
        + Send
        + Serialize
        + Sync,
{
    use knomes_rules::Term::Atom as _;
    match any::<Term>() {
        Term::Atom(..)
        | Term::Int(..)
        | Term::Float(..)
        | Term::Var(..)
        | Term::Text(..)
        | Term::Compound(..) => {}
    }
    let _ = Term::Atom(any::<Atom>());
    let _ = Term::Int(any::<i64>());
    let _ = Term::Float(any::<f64>());
    let _ = Term::Var(any::<u32>());
    let _ = Term::Text(any::<Arc<Text>>());
    let _ = Term::Compound(any::<Arc<Compound>>());
    let _: fn(&Term) -> String = Term::to_plain_string;
    let _: fn(&str) -> Term = Term::atom;
    let _: fn(&str) -> Term = Term::text;
    let _: fn(Term, Vec<Term>) -> Term = Term::applied;
    let _: fn(Vec<Term>) -> Term = Term::list;
    let _: fn(Shape, Vec<Term>) -> Term = Term::compound;
    let _: fn(&Term) -> Option<&str> = Term::as_str;
    let _: fn(&Term) -> Option<Number> = Term::as_number;
    let _: fn(&Term) -> Option<&[Term]> = Term::as_list;
    let _: fn(&Term) -> Option<&Term> = Term::functor;
    let _: fn(&Term) -> Option<(&str, &[Term])> = Term::as_goal;
    let _: fn(&Term) -> &[Term] = Term::args;
    let _: fn(&Term) -> bool = Term::is_ground;
    let _: fn(&Term) -> u32 = Term::size;
    let _: fn(&Term) -> bool = Term::is_within_limits;
    let _: fn(&Term) -> u64 = Term::stable_hash;
}

fn term_named(name: &str, args: impl Into<Vec<Term>>) -> Term {
    Term::named(name, args)
}

fn term_each_variable(this: &Term, visit: &mut impl FnMut(u32)) {
    Term::each_variable(this, visit)
}

fn text()
where
    Text: Debug + Send + Sync,
{
    let _: fn(&str) -> u64 = Text::hash_of;
    let _: fn(&Text) -> &str = Text::as_str;
}

fn trigger()
where
    Trigger: Debug + Send + Sync,
{
    let _ = Trigger {
        filter: any::<Filter>(),
        when: any::<Option<Condition>>(),
        predicate: any::<PredicateId>(),
        args: any::<Vec<Condition>>(),
    };
}

fn unit()
where
    Unit: Debug + Send + Sync,
{
    let _ = Unit { name: any::<Option<Term>>(), vertex: any::<Term>(), keys: any::<Vec<String>>() };
}

fn view()
where
    View: Clone + Copy + Debug + DeserializeOwned + Eq + Hash + PartialEq + Send + Serialize + Sync,
{
    use knomes_rules::View::Instance as _;
    match any::<View>() {
        View::Instance
        | View::State
        | View::Waiting
        | View::Overdue
        | View::Firing
        | View::Suspected => {}
    }
    let _: [View; 6] = View::ALL;
    let _: fn(View) -> (&'static str, usize) = View::signature;
}

fn call_closest<'a>(written: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    closest(written, names)
}

fn outline_link()
where
    outline::Link: Debug + Send + Sync,
{
    use knomes_rules::outline::Link::Part as _;
    match any::<outline::Link>() {
        outline::Link::Part(..) | outline::Link::Mark(..) => {}
    }
    let _ = outline::Link::Part(any::<String>());
    let _ = outline::Link::Mark(any::<String>());
}

fn outline_outline()
where
    outline::Outline: Debug + Send + Sync,
{
    let _ = outline::Outline {
        unit: any::<UnitId>(),
        keyword: any::<&'static str>(),
        name: any::<String>(),
        vertex: any::<Option<Term>>(),
        text: any::<String>(),
        location: any::<String>(),
        structure: any::<outline::Structure>(),
    };
}

fn outline_step()
where
    outline::Step: Debug + Send + Sync,
{
    let _ = outline::Step {
        signal: any::<String>(),
        least_micros: any::<Option<i64>>(),
        most_micros: any::<Option<i64>>(),
    };
}

fn outline_structure()
where
    outline::Structure: Debug + Send + Sync,
{
    use knomes_rules::outline::Structure::None as _;
    match any::<outline::Structure>() {
        outline::Structure::None
        | outline::Structure::Steps(..)
        | outline::Structure::Links(..)
        | outline::Structure::Finer(..) => {}
    }
    let _ = outline::Structure::Steps(any::<Vec<outline::Step>>());
    let _ = outline::Structure::Links(any::<Vec<outline::Link>>());
    let _ = outline::Structure::Finer(any::<Vec<String>>());
}

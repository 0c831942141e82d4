//! The declarations as people wrote them, for whatever shows them again.

use crate::program::{GLOBAL, UnitId};
use crate::source::{Excerpts, Span};
use crate::syntax::ast::{self, Declaration, Form, Signal, Syntax};
use crate::term::Term;

#[derive(Debug)]
pub struct Outline {
    pub unit: UnitId,
    /// Its first word, or `covers`.
    pub keyword: &'static str,
    pub name: String,
    /// `None` for `covers` and `on … call`.
    pub vertex: Option<Term>,
    /// On one line.
    pub text: String,
    /// `file:line`
    pub location: String,
    pub structure: Structure,
}

#[derive(Debug)]
pub enum Structure {
    None,
    Steps(Vec<Step>),
    Links(Vec<Link>),
    Finer(Vec<String>),
}

#[derive(Debug)]
pub struct Step {
    /// As alerts name it.
    pub signal: String,
    pub least_micros: Option<i64>,
    pub most_micros: Option<i64>,
}

#[derive(Debug)]
pub enum Link {
    Part(String),
    Mark(String),
}

/// The declarations in their order, and then each `on … call`.
pub(crate) fn of(
    syntax: &Syntax,
    vertices: Vec<Option<Term>>,
    excerpts: &mut Excerpts<'_>,
) -> Vec<Outline> {
    let mut outline = |keyword, name: &ast::Name, span: Span| Outline {
        unit: GLOBAL,
        keyword,
        name: name.text.clone(),
        vertex: None,
        text: excerpts.text(span),
        location: excerpts.location(span),
        structure: Structure::None,
    };
    let mut all = Vec::new();
    for (Declaration { unit, name, form, span, .. }, vertex) in
        syntax.declarations.iter().zip(vertices)
    {
        let (keyword, structure) = describe(form);
        all.push(Outline { unit: *unit, vertex, structure, ..outline(keyword, name, *span) });
    }
    all.extend(
        syntax.triggers.iter().map(|trigger| outline("on", &trigger.predicate, trigger.span)),
    );
    all
}

fn describe(form: &Form) -> (&'static str, Structure) {
    let step = |step: &ast::Step| Step {
        signal: Signal::any_of(&step.signals),
        least_micros: step.least.as_ref().map(|least| least.micros),
        most_micros: step.most.as_ref().map(|most| most.micros),
    };
    let link = |link: &ast::Link| match link {
        ast::Link::Part(part) => Link::Part(part.text.clone()),
        ast::Link::Mark(signals) => Link::Mark(Signal::any_of(signals)),
    };
    match form {
        Form::Event { .. } | Form::BrokenSignal => ("event", Structure::None),
        Form::State { .. } | Form::Derived { .. } => ("state", Structure::None),
        Form::Context { .. } => ("context", Structure::None),
        Form::Anomaly { .. } => ("anomaly", Structure::None),
        Form::Script(script) => {
            ("script", Structure::Steps(script.steps.iter().map(step).collect()))
        }
        Form::Chain { links, .. } => ("chain", Structure::Links(links.iter().map(link).collect())),
        Form::Covers { finer } => {
            ("covers", Structure::Finer(finer.iter().map(|it| it.text.clone()).collect()))
        }
    }
}

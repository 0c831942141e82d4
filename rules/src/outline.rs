//! The outline of a knowledge base: its declarations as they are written, for display.

use crate::declaration::{GLOBAL, UnitId};
use crate::source::{Excerpts, Source};
use crate::syntax::Keyword;
use crate::syntax::ast::{self, DeclarationKind, Signal, Syntax};
use crate::term::Term;

/// One declaration, or one `on … call` statement.
#[derive(Debug)]
pub struct Outline {
    /// The unit that contains it.
    pub unit: UnitId,
    /// Its keyword: `event`, `state`, `value`, `context`, `script`, `anomaly`, `chain`, `covers` or
    /// `on`.
    pub keyword: &'static str,
    /// The declared name. For `covers` it is the covering part, and for `on` the predicate.
    pub name: String,
    /// Its vertex, or `None` for `covers` and `on … call`.
    pub vertex: Option<Term>,
    /// Its source text, joined into one line.
    pub text: String,
    /// Where it starts, as `file:line`.
    pub location: String,
    /// Its steps, links or sub-parts.
    pub structure: Structure,
}

/// The elements of a declaration.
#[derive(Debug)]
pub enum Structure {
    /// The declaration is not a script, a chain or `covers`.
    None,
    /// The steps of a script.
    Steps(Vec<Step>),
    /// The links of a chain, from upstream to downstream.
    Links(Vec<Link>),
    /// The sub-parts that `covers` lists.
    Finer(Vec<String>),
}

/// One step of a script.
#[derive(Debug)]
pub struct Step {
    /// The step's signals as alerts name them, such as `open or not shut`.
    pub signal: String,
    /// The minimum time since the previous step, if the window has one.
    pub least_micros: Option<i64>,
    /// The maximum time since the previous step. Only the first step has none.
    pub most_micros: Option<i64>,
}

/// One link of a chain.
#[derive(Debug)]
pub enum Link {
    /// A part, by its name.
    Part(String),
    /// The signals in square brackets, as alerts name them.
    Mark(String),
}

/// Lists the declarations in their order, and then each `on … call`.
///
/// `vertices` has one entry for each declaration.
pub(crate) fn build(
    syntax: &Syntax,
    vertices: Vec<Option<Term>>,
    sources: &[Source],
) -> Vec<Outline> {
    let mut excerpts = Excerpts::new(sources);
    let mut outlines = Vec::new();
    for (declaration, vertex) in syntax.declarations.iter().zip(vertices) {
        outlines.push(Outline {
            unit: declaration.unit,
            keyword: declaration.kind.keyword().as_str(),
            name: declaration.name.text.clone(),
            vertex,
            text: excerpts.text(declaration.span),
            location: excerpts.location(declaration.span),
            structure: structure_of(&declaration.kind),
        });
    }
    for trigger in &syntax.triggers {
        outlines.push(Outline {
            unit: GLOBAL,
            keyword: Keyword::On.as_str(),
            name: trigger.predicate.text.clone(),
            vertex: None,
            text: excerpts.text(trigger.span),
            location: excerpts.location(trigger.span),
            structure: Structure::None,
        });
    }
    outlines
}

fn structure_of(kind: &DeclarationKind) -> Structure {
    match kind {
        DeclarationKind::Script(script) => {
            Structure::Steps(script.steps.iter().map(outline_step).collect())
        }
        DeclarationKind::Chain { links, .. } => {
            Structure::Links(links.iter().map(outline_link).collect())
        }
        DeclarationKind::Covers { sub_parts } => {
            Structure::Finer(sub_parts.iter().map(|part| part.text.clone()).collect())
        }
        DeclarationKind::Event { .. }
        | DeclarationKind::State { .. }
        | DeclarationKind::Derived(_)
        | DeclarationKind::Value { .. }
        | DeclarationKind::Scheduled { .. }
        | DeclarationKind::Context { .. }
        | DeclarationKind::Anomaly { .. }
        | DeclarationKind::UnparsedSignal => Structure::None,
    }
}

fn outline_step(step: &ast::Step) -> Step {
    Step {
        signal: Signal::any_of(&step.signals),
        least_micros: step.earliest.as_ref().map(|earliest| earliest.micros),
        most_micros: step.latest.as_ref().map(|latest| latest.micros),
    }
}

fn outline_link(link: &ast::Link) -> Link {
    match link {
        ast::Link::Part(part) => Link::Part(part.text.clone()),
        ast::Link::Mark(signals) => Link::Mark(Signal::any_of(signals)),
    }
}

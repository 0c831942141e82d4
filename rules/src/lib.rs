//! The rule language: from the text of a knowledge base to a checked [`Program`].
//!
//! `syntax` parses, `expand` turns declarations to facts, and `logic` resolves clauses.
//! This crate opens no files and runs nothing.

mod condition;
mod deprecated;
mod diagnostic;
mod expand;
mod lint;
mod logic;
pub mod outline;
mod program;
mod source;
mod syntax;
mod term;
mod topic;

pub use condition::{Arithmetic, Comparison, Condition, Field, Selector};
#[allow(deprecated)]
pub use deprecated::{Fold, Probe, slips};
pub use diagnostic::{Diagnostics, closest};
use logic::Dialect;
pub use logic::{
    Action, Aggregation, Expression, Facts, Function, Goal, Logic, Place, Predicate, PredicateId,
    Query, ReadBuiltin, Recursion, Rule, Scope, View,
};
pub use program::{
    Declared, Format, GLOBAL, Input, InputKind, PayloadRule, Program, SharedPart, Trigger, Unit,
    UnitId,
};
pub use source::Source;
pub use syntax::MAX_FILE_BYTES;
pub use term::{
    Atom, Compound, MAX_TERM_DEPTH, MAX_TERM_SIZE, Number, Shape, Term, Text, same_bytes,
};
pub use topic::{Filter, Level};

/// The clauses that give declarations their behaviour.
const LIBRARY: [(&str, &str); 8] = [
    ("library/order.rbl", include_str!("../library/order.rbl")),
    ("library/instances.rbl", include_str!("../library/instances.rbl")),
    ("library/signals.rbl", include_str!("../library/signals.rbl")),
    ("library/scripts.rbl", include_str!("../library/scripts.rbl")),
    ("library/anomalies.rbl", include_str!("../library/anomalies.rbl")),
    ("library/suspects.rbl", include_str!("../library/suspects.rbl")),
    ("library/diagnosis.rbl", include_str!("../library/diagnosis.rbl")),
    ("library/views.rbl", include_str!("../library/views.rbl")),
];

pub struct Compiled {
    /// `None` if there is an error among the diagnostics.
    pub program: Option<Program>,
    pub diagnostics: Diagnostics,
}

/// Compiles the files of a knowledge base, in the order given.
pub fn compile(sources: &[Source]) -> Compiled {
    let mut diagnostics = Diagnostics::default();
    let syntax = syntax::parse(sources, &mut diagnostics);
    let expand::Network { units, declarations, inputs, facts, vertices, shared } =
        expand::expand(&syntax, &mut diagnostics);
    let mut user = Logic::default();
    let triggers = logic::lower(&mut user, &syntax, sources, Dialect::User, &mut diagnostics);
    let program = (diagnostics.errors() == 0).then(|| Program {
        units,
        declarations,
        inputs,
        triggers,
        shared,
        outline: outline::of(&syntax, vertices, &mut source::Excerpts::of(sources)),
        payloads: syntax.payloads,
        monitor: with_library(facts),
        user,
    });
    Compiled { program, diagnostics }
}

/// Warnings of likely slips, for files that compile. They take time, and do not change the program.
pub fn lint(sources: &[Source]) -> Diagnostics {
    lint::find(&syntax::parse(sources, &mut Diagnostics::default()))
}

impl Program {
    /// Compiles a goal to be asked of this program. Messages refer to `source` as the only file.
    pub fn query(&self, source: &Source) -> Result<Query, Diagnostics> {
        let mut diagnostics = Diagnostics::default();
        let clause = syntax::parse_query(&source.text, &mut diagnostics);
        let query = clause.map(|clause| logic::lower_query(&self.user, &clause, &mut diagnostics));
        query.filter(|_| diagnostics.errors() == 0).ok_or(diagnostics)
    }
}

fn with_library(mut network: Logic) -> Logic {
    let sources = LIBRARY.map(|(name, text)| Source::new(name, text));
    let mut diagnostics = Diagnostics::default();
    let syntax = syntax::parse(&sources, &mut diagnostics);
    logic::lower(&mut network, &syntax, &sources, Dialect::Library, &mut diagnostics);
    debug_assert!(
        diagnostics.errors() + diagnostics.warnings() == 0,
        "{}",
        diagnostics.render(&sources, false)
    );
    network
}

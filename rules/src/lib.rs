//! The compiler of the rule language: from the text of a knowledge base to a checked [`Program`].
//!
//! [`compile()`] runs three phases. `syntax` parses the text, `expand` turns declarations into
//! facts, and `logic` resolves and analyses clauses. [`lint()`] finds likely mistakes.
//! This crate opens no files and evaluates nothing.

#![warn(missing_docs)]
// This crate must do no I/O and read no clock: see `clippy.toml`.
#![warn(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

#[doc(hidden)]
pub mod attachment;
mod compile;
mod condition;
mod declaration;
mod deprecated;
mod diagnostic;
mod expand;
mod expr;
mod fact_table;
mod library;
mod lint;
mod logic;
pub mod outline;
mod program;
mod schedule;
mod source;
mod syntax;
mod tables;
mod term;
mod topic;
mod topic_pattern;
mod window;

pub use compile::{Compiled, compile};
pub use condition::{Comparison, Condition, Field, Selector};
pub use declaration::{
    Declared, Format, GLOBAL, Input, InputKind, PayloadRule, SharedPart, Unit, UnitId,
};
#[allow(deprecated)]
pub use deprecated::{Fold, Probe, slips};
pub use diagnostic::{Diagnostics, closest};
#[doc(hidden)]
pub use expr::{
    Expr, Inputs, MessageExpr, MessageOperand, Pattern, Reduction, ScalarFunction, Selection,
    SelectionStep, Value,
};
#[doc(hidden)]
pub use fact_table::{MAX_TABLE_BYTES, TableReference, tables_named_in};
pub use lint::lint;
#[doc(hidden)]
pub use logic::MonitorView;
pub use logic::{
    Action, Aggregation, Expression, Facts, Function, Goal, Logic, Place, Predicate, PredicateId,
    Query, ReadBuiltin, Recursion, Rule, Scope, Trigger, View,
};
pub use program::Program;
#[doc(hidden)]
pub use schedule::Schedule;
pub use source::Source;
pub use syntax::MAX_FILE_BYTES;
#[doc(hidden)]
pub use tables::{
    BatchList, CallStatement, Listener, ListenerKind, PayloadFormat, PayloadStatement, Reading,
    Tables,
};
pub use term::{
    Arithmetic, Atom, Compound, MAX_TERM_DEPTH, MAX_TERM_SIZE, Number, Shape, Term, Text,
    same_bytes,
};
pub use topic::{Filter, Level, level_as_integer};
#[doc(hidden)]
pub use topic_pattern::{LevelPosition, NamedLevel, TopicPattern};
#[doc(hidden)]
pub use window::{WindowFunction, WindowSpec};

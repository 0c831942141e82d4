//! Compiles a query's goal, and formats its answers as text or JSON.

use std::fmt::Write;

use knomes_rules::{Program, Query, Source, Term};
use serde_json::Value;

/// Compiles a goal that a user typed. The error has the compiler's messages.
pub(crate) fn compile(program: &Program, goal: &str, coloured: bool) -> Result<Query, String> {
    let sources = [Source::new("goal", goal)];
    program.query(&sources[0]).map_err(|diagnostics| diagnostics.render(&sources, coloured))
}

/// Appends `X = a, Y = 3`, or `yes` if the goal has no variables.
pub(crate) fn write_text(names: &[&str], answer: &[Term], line: &mut String) {
    if names.is_empty() {
        line.push_str("yes");
    }
    for (index, (name, value)) in names.iter().zip(answer).enumerate() {
        if index > 0 {
            line.push_str(", ");
        }
        // Writing to a string cannot fail.
        let _ = write!(line, "{name} = {value}");
    }
}

/// Appends `{"X":"a","Y":3}`, with the variables in the order that the goal has them.
pub(crate) fn write_json(names: &[&str], answer: &[Term], line: &mut String) {
    line.push('{');
    for (index, (name, value)) in names.iter().zip(answer).enumerate() {
        if index > 0 {
            line.push(',');
        }
        // Writing to a string cannot fail.
        let _ = write!(line, "\"{name}\":{}", to_json(value));
    }
    line.push('}');
}

fn to_json(term: &Term) -> Value {
    match (term, term.as_list()) {
        (Term::Int(int), _) => Value::from(*int),
        (Term::Float(float), _) => Value::from(*float),
        (_, Some(items)) => items.iter().map(to_json).collect(),
        (_, None) => term.to_plain_string().into(),
    }
}

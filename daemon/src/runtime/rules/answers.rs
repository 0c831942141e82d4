//! Goals as people type them, and answers as they read them.

use std::fmt::Write;

use knomes_rules::{Program, Query, Source, Term};
use serde_json::Value;

/// The error is the compiler's messages.
pub(crate) fn compile(program: &Program, goal: &str, coloured: bool) -> Result<Query, String> {
    let source = [Source::new("goal", goal)];
    program.query(&source[0]).map_err(|diagnostics| diagnostics.render(&source, coloured))
}

/// `X = a, Y = 3`, or `yes`.
pub(crate) fn write_text(names: &[&str], answer: &[Term], line: &mut String) {
    for (index, (name, value)) in names.iter().zip(answer).enumerate() {
        // Writing to a string cannot fail.
        let _ = write!(line, "{}{name} = {value}", if index > 0 { ", " } else { "" });
    }
    line.push_str(if names.is_empty() { "yes" } else { "" });
}

/// `{"X":"a","Y":3}`, in the order that the goal has them.
pub(crate) fn write_json(names: &[&str], answer: &[Term], line: &mut String) {
    line.push('{');
    for (index, (name, value)) in names.iter().zip(answer).enumerate() {
        let _ = write!(line, "{}\"{name}\":{}", if index > 0 { "," } else { "" }, json(value));
    }
    line.push('}');
}

fn json(term: &Term) -> Value {
    match (term, term.as_list()) {
        (Term::Int(int), _) => Value::from(*int),
        (Term::Float(float), _) => Value::from(*float),
        (_, Some(items)) => items.iter().map(json).collect(),
        _ => term.to_plain_string().into(),
    }
}

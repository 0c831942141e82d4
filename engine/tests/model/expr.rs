//! The derived expressions of a random monitor, and their text.

use std::fmt::{self, Display, Formatter};

use super::{Signal, signals_text};

/// What a value or an expression is when it is known. Numbers are chosen to be exact as floats.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Datum {
    Bool(bool),
    Number(f64),
    Text(&'static str),
}

#[derive(Clone, PartialEq)]
pub(crate) enum Expr {
    Constant(Datum),
    /// A value, a state or a context.
    Name(String),
    /// The signal in `count`.
    Given(Signal),
    Has(String),
    Previous(String),
    Not(Box<Expr>),
    Abs(Box<Expr>),
    Binary(Operator, Box<[Expr; 2]>),
    Window(Box<Window>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operator {
    And,
    Or,
    Add,
    Subtract,
    Multiply,
    Divide,
    Equal,
    NotEqual,
    Less,
    AtLeast,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Window {
    pub function: Function,
    pub input: Expr,
    pub seconds: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Function {
    Avg,
    Stddev,
    Min,
    Max,
    Ago,
    Unchanged,
    Count,
}

impl Function {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Function::Avg => "avg",
            Function::Stddev => "stddev",
            Function::Min => "min",
            Function::Max => "max",
            Function::Ago => "ago",
            Function::Unchanged => "unchanged",
            Function::Count => "count",
        }
    }
}

impl Expr {
    pub(super) fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
        Expr::Binary(operator, Box::new([left, right]))
    }

    pub(super) fn negated(self) -> Expr {
        Expr::Not(Box::new(self))
    }

    /// What the expression reads, from left to right. A window counts as one input.
    pub(crate) fn inputs(&self) -> Vec<&Expr> {
        match self {
            Expr::Constant(_) => Vec::new(),
            Expr::Name(_) | Expr::Given(_) | Expr::Has(_) | Expr::Previous(_) | Expr::Window(_) => {
                vec![self]
            }
            Expr::Not(operand) | Expr::Abs(operand) => operand.inputs(),
            Expr::Binary(_, pair) => pair.iter().flat_map(Expr::inputs).collect(),
        }
    }

    /// The same with the inputs of windows, each before its window.
    pub(crate) fn nested_inputs(&self) -> Vec<&Expr> {
        let mut all = Vec::new();
        for input in self.inputs() {
            if let Expr::Window(window) = input {
                all.extend(window.input.nested_inputs());
            }
            all.push(input);
        }
        all
    }

    /// The declaration that this input reads.
    pub(crate) fn name(&self) -> Option<&str> {
        match self {
            Expr::Name(name) | Expr::Has(name) | Expr::Previous(name) => Some(name),
            Expr::Given(signal) => Some(&signal.name),
            Expr::Constant(_)
            | Expr::Not(_)
            | Expr::Abs(_)
            | Expr::Binary(..)
            | Expr::Window(_) => None,
        }
    }
}

impl Display for Datum {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Datum::Bool(truth) => write!(out, "{truth}"),
            Datum::Number(number) => write!(out, "{number}"),
            Datum::Text(text) => write!(out, "{text:?}"),
        }
    }
}

impl Display for Expr {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Constant(datum) => write!(out, "{datum}"),
            Expr::Name(name) => write!(out, "{name}"),
            Expr::Given(signal) => {
                write!(out, "{}", signals_text(std::slice::from_ref(signal), ""))
            }
            Expr::Has(name) => write!(out, "has({name})"),
            Expr::Previous(name) => write!(out, "previous({name})"),
            Expr::Not(operand) => write!(out, "not {operand}"),
            Expr::Abs(operand) => write!(out, "abs({operand})"),
            Expr::Binary(operator, pair) => write!(out, "({} {operator} {})", pair[0], pair[1]),
            Expr::Window(window) => write!(out, "{window}"),
        }
    }
}

impl Display for Operator {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Operator::And => "and",
            Operator::Or => "or",
            Operator::Add => "+",
            Operator::Subtract => "-",
            Operator::Multiply => "*",
            Operator::Divide => "/",
            Operator::Equal => "==",
            Operator::NotEqual => "!=",
            Operator::Less => "<",
            Operator::AtLeast => ">=",
        })
    }
}

impl Display for Window {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let has_comma = matches!(self.function, Function::Ago | Function::Unchanged);
        let separator = if has_comma { "," } else { " over" };
        write!(out, "{}({}{separator} {}s)", self.function.name(), self.input, self.seconds)
    }
}

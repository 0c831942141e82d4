//! Writes an expression in canonical form, which does not depend on its layout in the source.

use std::fmt::{self, Display, Formatter};

use super::{Expr, ScalarFunction, Value, signatures};
use crate::condition::Comparison;
use crate::term::{Arithmetic, Number};

/// How tightly an operator binds, from the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Or,
    And,
    Not,
    Comparison,
    BitAnd,
    Sum,
    Product,
    Operand,
}

/// An operand, which is put in brackets if it binds less tightly than this.
struct AtLeast<'a, L>(Precedence, &'a Expr<L>);

impl<L: Display> Display for AtLeast<'_, L> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let AtLeast(wanted, expr) = self;
        if expr.precedence() < *wanted { write!(f, "({expr})") } else { expr.fmt(f) }
    }
}

impl<L> Expr<L> {
    fn precedence(&self) -> Precedence {
        match self {
            Expr::Or(_) => Precedence::Or,
            Expr::And(_) => Precedence::And,
            Expr::Not(_) => Precedence::Not,
            Expr::Compare(..) | Expr::Call(ScalarFunction::InRange | ScalarFunction::InSet, _) => {
                Precedence::Comparison
            }
            Expr::Call(ScalarFunction::BitAnd, _) => Precedence::BitAnd,
            Expr::Arithmetic(..) if self.negated().is_some() => Precedence::Operand,
            Expr::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, _) => Precedence::Sum,
            Expr::Arithmetic(Arithmetic::Multiply | Arithmetic::Divide, _)
            | Expr::Call(ScalarFunction::Modulo, _) => Precedence::Product,
            Expr::Constant(_) | Expr::Leaf(_) | Expr::Call(..) | Expr::Matches(..) => {
                Precedence::Operand
            }
        }
    }

    /// The `x` of `-x`, which is parsed as `0 - x`.
    fn negated(&self) -> Option<&Expr<L>> {
        if let Expr::Arithmetic(Arithmetic::Subtract, pair) = self
            && let [Expr::Constant(Value::Number(Number::Int(0))), operand] = &**pair
        {
            return Some(operand);
        }
        None
    }
}

impl<L: Display> Display for Expr<L> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        use Precedence as P;
        match self {
            Expr::Constant(value) => value.fmt(f),
            Expr::Leaf(leaf) => leaf.fmt(f),
            Expr::Arithmetic(..) if let Some(operand) = self.negated() => {
                write!(f, "-{}", AtLeast(P::Operand, operand))
            }
            Expr::Arithmetic(operator, pair) => {
                let (symbol, right) = match operator {
                    Arithmetic::Add => ("+", P::Product),
                    Arithmetic::Subtract => ("-", P::Product),
                    Arithmetic::Multiply => ("*", P::Operand),
                    Arithmetic::Divide => ("/", P::Operand),
                };
                let left = AtLeast(self.precedence(), &pair[0]);
                write!(f, "{left} {symbol} {}", AtLeast(right, &pair[1]))
            }
            Expr::Compare(comparison, pair) => {
                write_joined(f, &pair[..], comparison_symbol(*comparison), P::BitAnd)
            }
            Expr::Not(operand) => write!(f, "not {}", AtLeast(P::Not, operand)),
            Expr::And(all) => write_joined(f, all, " and ", P::Not),
            Expr::Or(any) => write_joined(f, any, " or ", P::And),
            Expr::Call(function, args) => write_call(f, *function, args),
            Expr::Matches(text, pattern) => {
                write!(f, "matches({text}, {})", Value::Text(pattern.as_str().into()))
            }
        }
    }
}

fn write_call<L: Display>(
    f: &mut Formatter<'_>,
    function: ScalarFunction,
    args: &[Expr<L>],
) -> fmt::Result {
    use Precedence as P;
    match (function, args) {
        (ScalarFunction::Modulo, [left, right]) => {
            write!(f, "{} mod {}", AtLeast(P::Product, left), AtLeast(P::Operand, right))
        }
        (ScalarFunction::BitAnd, [left, right]) => {
            write!(f, "{} & {}", AtLeast(P::BitAnd, left), AtLeast(P::Sum, right))
        }
        (ScalarFunction::InRange, [tested, ends @ ..]) => {
            write!(f, "{} in ", AtLeast(P::BitAnd, tested))?;
            write_joined(f, ends, "..", P::BitAnd)
        }
        (ScalarFunction::InSet, [tested, members @ ..]) => {
            write!(f, "{} in [", AtLeast(P::BitAnd, tested))?;
            write_joined(f, members, ", ", P::Or)?;
            f.write_str("]")
        }
        (ScalarFunction::Split, [text, separator, index]) => {
            write!(f, "split({text}, {separator})[{index}]")
        }
        _ => {
            write!(f, "{}(", signatures::name_of(signatures::Form::Scalar(function, args.len())))?;
            write_joined(f, args, ", ", P::Or)?;
            f.write_str(")")
        }
    }
}

fn write_joined<L: Display>(
    f: &mut Formatter<'_>,
    operands: &[Expr<L>],
    separator: &str,
    wanted: Precedence,
) -> fmt::Result {
    for (position, operand) in operands.iter().enumerate() {
        if position > 0 {
            f.write_str(separator)?;
        }
        AtLeast(wanted, operand).fmt(f)?;
    }
    Ok(())
}

fn comparison_symbol(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => " == ",
        Comparison::NotEqual => " != ",
        Comparison::Less => " < ",
        Comparison::AtMost => " <= ",
        Comparison::Greater => " > ",
        Comparison::AtLeast => " >= ",
    }
}

/// Writes the value as a constant in a condition.
impl Display for Value<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Value::Bool(truth) => truth.fmt(f),
            Value::Number(Number::Int(int)) => int.fmt(f),
            Value::Number(Number::Float(float)) => float.fmt(f),
            Value::Text(text) => {
                f.write_str("\"")?;
                for c in text.chars() {
                    match c {
                        '"' | '\\' => write!(f, "\\{c}")?,
                        _ if c.is_control() => write!(f, "\\u{:04x}", u32::from(c))?,
                        _ => c.fmt(f)?,
                    }
                }
                f.write_str("\"")
            }
        }
    }
}

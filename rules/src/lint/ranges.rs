//! Decides conditions that compare one subject with constants, by trying a value from each interval.

use std::borrow::Cow;
use std::fmt::Display;

use crate::condition::Comparison;
use crate::expr::{Expr, Inputs, ScalarFunction, Value};
use crate::term::{Arithmetic, Number};

/// Each constant is tried against all others, so their number is bounded.
const MAX_CONSTANTS: usize = 32;
/// Beyond this, a float cannot tell neighbouring whole numbers apart.
const MAX_MAGNITUDE: f64 = 1e15;

/// A condition on one subject.
pub(super) struct Constraint {
    /// The subject's text, such as `level`. For `actual > limit + 5`, it is `actual - limit`.
    pub subject: String,
    /// The condition, in which the subject is the only leaf.
    pub test: Expr<()>,
}

impl Constraint {
    /// Gives `None` unless the condition only compares one subject with constants.
    pub(super) fn of<L: Display>(condition: &Expr<L>) -> Option<Constraint> {
        match condition {
            Expr::Compare(comparison, pair) => Self::of_comparison(*comparison, pair),
            Expr::Call(function @ (ScalarFunction::InRange | ScalarFunction::InSet), args) => {
                let (subject, members) = args.split_first()?;
                let mut args = vec![Expr::Leaf(())];
                for member in members {
                    args.push(constant(member)?);
                }
                Some(Constraint { subject: subject.to_string(), test: Expr::Call(*function, args) })
            }
            Expr::Not(operand) => {
                let Constraint { subject, test } = Self::of(operand)?;
                Some(Constraint { subject, test: Expr::Not(Box::new(test)) })
            }
            Expr::And(all) => Self::of_junction(all, Expr::And),
            Expr::Or(any) => Self::of_junction(any, Expr::Or),
            _ => None,
        }
    }

    fn of_comparison<L: Display>(
        comparison: Comparison,
        [left, right]: &[Expr<L>; 2],
    ) -> Option<Constraint> {
        let (subject, pair) = match (constant(left), constant(right)) {
            (Some(_), Some(_)) => return None,
            (None, Some(limit)) => (left.to_string(), [Expr::Leaf(()), limit]),
            (Some(limit), None) => (right.to_string(), [limit, Expr::Leaf(())]),
            (None, None) => {
                let (base, offset) = split_offset(right);
                (
                    format!("{left} - {base}"),
                    [Expr::Leaf(()), Expr::Constant(Value::Number(offset))],
                )
            }
        };
        Some(Constraint { subject, test: Expr::Compare(comparison, Box::new(pair)) })
    }

    fn of_junction<L: Display>(
        operands: &[Expr<L>],
        join: fn(Vec<Expr<()>>) -> Expr<()>,
    ) -> Option<Constraint> {
        let (first, others) = operands.split_first()?;
        let Constraint { subject, test } = Self::of(first)?;
        let mut tests = vec![test];
        for other in others {
            tests.push(Self::of(other).filter(|other| other.subject == subject)?.test);
        }
        Some(Constraint { subject, test: join(tests) })
    }
}

fn constant<L>(expr: &Expr<L>) -> Option<Expr<()>> {
    Some(Expr::Constant(expr.constant()?.into_owned().into_static()))
}

/// Splits `limit - 5` into `limit` and -5.
fn split_offset<L>(expr: &Expr<L>) -> (&Expr<L>, Number) {
    let zero = Number::Int(0);
    if let Expr::Arithmetic(operator @ (Arithmetic::Add | Arithmetic::Subtract), pair) = expr
        && let Some(amount) = pair[1].constant().and_then(|amount| amount.as_number())
        && let Some(offset) = zero.apply(*operator, amount)
    {
        return (&pair[0], offset);
    }
    (expr, zero)
}

/// Whether a test can have some truth value.
pub(super) enum Search {
    /// It has, when the subject is this.
    Found(Value<'static>),
    Impossible,
    /// The constants are too many, or are not all numbers or all texts.
    Undecided,
}

#[derive(Clone, Copy)]
struct Candidate<'a>(&'a Value<'a>);

impl<'a> Inputs<'a, ()> for Candidate<'a> {
    const BOOLEANS_ARE_NUMBERS: bool = false;

    fn read(self, (): &'a ()) -> Option<Cow<'a, Value<'a>>> {
        Some(Cow::Borrowed(self.0))
    }
}

/// Looks for a value of the subject that gives the test this truth value.
pub(super) fn search(test: &Expr<()>, wanted: bool) -> Search {
    let Some(candidates) = candidates(test) else { return Search::Undecided };
    let found = candidates.into_iter().find(|value| test.truth(Candidate(value)) == Some(wanted));
    found.map_or(Search::Impossible, Search::Found)
}

/// A value from each interval in which the test cannot change.
fn candidates(test: &Expr<()>) -> Option<Vec<Value<'static>>> {
    let mut constants = Vec::new();
    collect_constants(test, &mut constants);
    if constants.len() > MAX_CONSTANTS {
        return None;
    }
    let mut numbers = Vec::new();
    let mut texts = Vec::new();
    for constant in constants {
        match constant {
            Value::Number(number) if number.as_f64().abs() < MAX_MAGNITUDE => {
                numbers.push(number.as_f64())
            }
            Value::Text(text) if constant.as_number().is_none() => texts.push(text.as_ref()),
            _ => return None,
        }
    }
    if numbers.is_empty() {
        // No text sorts between a text and the same with a NUL after it.
        let near = texts.into_iter().flat_map(|text| [text.to_owned(), format!("{text}\0")]);
        return Some(near.chain([String::new()]).map(|text| Value::Text(text.into())).collect());
    }
    if !texts.is_empty() {
        return None;
    }
    numbers.sort_by(f64::total_cmp);
    let mut points: Vec<f64> = numbers.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    points.extend([numbers.first()? - 1.0, numbers.last()? + 1.0]);
    points.extend(numbers);
    Some(points.into_iter().map(|point| Value::Number(Number::Float(point))).collect())
}

fn collect_constants<'a>(test: &'a Expr<()>, found: &mut Vec<&'a Value<'static>>) {
    if let Expr::Constant(value) = test {
        found.push(value);
    }
    for operand in test.operands() {
        collect_constants(operand, found);
    }
}

//! Pattern matching and expression evaluation over a frame, which holds the bindings of the row
//! that a step is processing.

use knomes_rules::{Comparison, Shape, Term};

use crate::query::graph::{Cell, Terms};
use crate::query::plan::{FrameExpression, FramePattern};
use crate::solve::arithmetic;
use crate::types::{EvalError, EvalErrorKind};

/// The value of each variable of the current row, by slot.
pub(super) struct Frame<'a> {
    pub cells: Vec<Cell>,
    pub terms: &'a Terms<'a>,
}

impl Frame<'_> {
    /// Copies each cell of the row to its slot.
    #[inline]
    pub(super) fn load(&mut self, slots: &[usize], row: &[Cell]) {
        for (slot, cell) in slots.iter().zip(row) {
            self.cells[*slot] = *cell;
        }
    }

    /// Builds the value of a pattern, as a cell.
    #[inline]
    pub(super) fn cell(&self, pattern: &FramePattern) -> Result<Cell, EvalError> {
        match pattern {
            FramePattern::Constant(cell) => Ok(*cell),
            FramePattern::Known(slot) | FramePattern::New(slot) => Ok(self.cells[*slot]),
            FramePattern::Compound(..) => Ok(self.terms.cell(&self.term(pattern)?)),
        }
    }

    /// Builds the value of a pattern, as a term.
    pub(super) fn term(&self, pattern: &FramePattern) -> Result<Term, EvalError> {
        let FramePattern::Compound(shape, args) = pattern else {
            return Ok(self.terms.term(self.cell(pattern)?));
        };
        let built = Term::compound(
            shape.clone(),
            args.iter().map(|arg| self.term(arg)).collect::<Result<_, _>>()?,
        );
        if built.is_within_limits() { Ok(built) } else { Err(EvalErrorKind::TermTooLarge.into()) }
    }

    /// Matches a pattern against a value, and binds the pattern's new variables.
    #[inline]
    pub(super) fn matches(&mut self, pattern: &FramePattern, value: Cell) -> bool {
        match pattern {
            FramePattern::Constant(cell) => *cell == value,
            FramePattern::Known(slot) => self.cells[*slot] == value,
            FramePattern::New(slot) => {
                self.cells[*slot] = value;
                true
            }
            FramePattern::Compound(shape, args) => {
                self.matches_compound(shape, args, &self.terms.term(value))
            }
        }
    }

    /// Like [`Self::matches`], for a value that is not encoded.
    pub(super) fn matches_term(&mut self, pattern: &FramePattern, value: &Term) -> bool {
        match pattern {
            FramePattern::Compound(shape, args) => self.matches_compound(shape, args, value),
            FramePattern::Constant(_) | FramePattern::Known(_) | FramePattern::New(_) => {
                self.matches(pattern, self.terms.cell(value))
            }
        }
    }

    fn matches_compound(&mut self, shape: &Shape, args: &[FramePattern], value: &Term) -> bool {
        let Term::Compound(value) = value else { return false };
        if *shape == value.shape && args.len() == value.args.len() {
            return args.iter().zip(&value.args).all(|(arg, value)| self.matches_term(arg, value));
        }
        // A pattern such as `[A, B | Rest]` also matches a list of another length.
        if *shape != Shape::OpenList {
            return false;
        }
        let [items @ .., rest] = args else { return false };
        let value_items = match value.shape {
            Shape::List => value.args.len(),
            Shape::OpenList => value.args.len() - 1,
            Shape::Named(_) => return false,
        };
        if items.len() > value_items
            || !items.iter().zip(&value.args).all(|(item, value)| self.matches_term(item, value))
        {
            return false;
        }
        let tail = Term::compound(value.shape.clone(), value.args[items.len()..].to_vec());
        self.matches_term(rest, &tail)
    }

    pub(super) fn evaluate(&self, expression: &FrameExpression) -> Result<Term, EvalError> {
        match expression {
            FrameExpression::Constant(term) => Ok(term.clone()),
            FrameExpression::Value(pattern) => self.term(pattern),
            FrameExpression::Apply(function, operands) => {
                let first = self.evaluate(&operands[0])?;
                let second = operands.get(1).map(|operand| self.evaluate(operand)).transpose()?;
                arithmetic::apply(*function, &first, second.as_ref().unwrap_or(&first))
            }
        }
    }

    /// Whether the comparison holds.
    #[inline]
    pub(super) fn compare(
        &self,
        comparison: Comparison,
        left: &FrameExpression,
        right: &FrameExpression,
    ) -> Result<bool, EvalError> {
        // Two variables that hold inline numbers are compared without decoding them.
        if let (
            FrameExpression::Value(FramePattern::Known(left)),
            FrameExpression::Value(FramePattern::Known(right)),
        ) = (left, right)
            && let Some(ordering) =
                self.cells[*left].as_f64().partial_cmp(&self.cells[*right].as_f64())
        {
            return Ok(comparison.accepts(ordering));
        }
        Ok(arithmetic::compare(comparison, &self.evaluate(left)?, &self.evaluate(right)?))
    }
}

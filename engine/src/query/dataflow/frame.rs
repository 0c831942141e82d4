//! The bindings of the row that a step is working on.

use knomes_rules::{Comparison, Shape, Term};

use crate::query::graph::{Cell, Terms};
use crate::query::plan::{Formula, Pattern};
use crate::solve::arithmetic;
use crate::types::{EvalError, EvalErrorKind};

pub(super) struct Frame<'a> {
    pub cells: Vec<Cell>,
    pub terms: &'a Terms<'a>,
}

impl Frame<'_> {
    #[inline]
    pub(super) fn load(&mut self, slots: &[usize], row: &[Cell]) {
        slots.iter().zip(row).for_each(|(slot, cell)| self.cells[*slot] = *cell);
    }

    #[inline]
    pub(super) fn cell(&self, pattern: &Pattern) -> Result<Cell, EvalError> {
        match pattern {
            Pattern::Constant(cell) => Ok(*cell),
            Pattern::Known(slot) | Pattern::New(slot) => Ok(self.cells[*slot]),
            Pattern::Compound(..) => Ok(self.terms.cell(&self.term(pattern)?)),
        }
    }

    pub(super) fn term(&self, pattern: &Pattern) -> Result<Term, EvalError> {
        let Pattern::Compound(shape, args) = pattern else {
            return Ok(self.terms.term(self.cell(pattern)?));
        };
        let built = Term::compound(
            shape.clone(),
            args.iter().map(|arg| self.term(arg)).collect::<Result<_, _>>()?,
        );
        if built.is_within_limits() { Ok(built) } else { Err(EvalErrorKind::TermTooLarge.into()) }
    }

    #[inline]
    pub(super) fn matches(&mut self, pattern: &Pattern, value: Cell) -> bool {
        match pattern {
            Pattern::Constant(cell) => *cell == value,
            Pattern::Known(slot) => self.cells[*slot] == value,
            Pattern::New(slot) => {
                self.cells[*slot] = value;
                true
            }
            Pattern::Compound(shape, args) => {
                self.matches_compound(shape, args, &self.terms.term(value))
            }
        }
    }

    pub(super) fn matches_term(&mut self, pattern: &Pattern, value: &Term) -> bool {
        match pattern {
            Pattern::Compound(shape, args) => self.matches_compound(shape, args, value),
            _ => self.matches(pattern, self.terms.cell(value)),
        }
    }

    fn matches_compound(&mut self, shape: &Shape, args: &[Pattern], value: &Term) -> bool {
        let Term::Compound(value) = value else { return false };
        if *shape == value.shape && args.len() == value.args.len() {
            return args.iter().zip(&value.args).all(|(arg, value)| self.matches_term(arg, value));
        }
        let (Shape::OpenList, Shape::List | Shape::OpenList, [items @ .., rest]) =
            (shape, &value.shape, args)
        else {
            return false;
        };
        items.len() <= value.args.len() - usize::from(value.shape == Shape::OpenList)
            && items.iter().zip(&value.args).all(|(item, value)| self.matches_term(item, value))
            && self.matches_term(
                rest,
                &Term::compound(value.shape.clone(), value.args[items.len()..].to_vec()),
            )
    }

    pub(super) fn evaluate(&self, formula: &Formula) -> Result<Term, EvalError> {
        match formula {
            Formula::Constant(term) => Ok(term.clone()),
            Formula::Value(pattern) => self.term(pattern),
            Formula::Apply(function, operands) => {
                let first = self.evaluate(&operands[0])?;
                let second = operands.get(1).map(|operand| self.evaluate(operand)).transpose()?;
                arithmetic::apply(*function, &first, second.as_ref().unwrap_or(&first))
            }
        }
    }

    #[inline]
    pub(super) fn compare(
        &self,
        comparison: Comparison,
        left: &Formula,
        right: &Formula,
    ) -> Result<bool, EvalError> {
        if let (Formula::Value(Pattern::Known(left)), Formula::Value(Pattern::Known(right))) =
            (left, right)
            && let Some(ordering) =
                self.cells[*left].as_f64().partial_cmp(&self.cells[*right].as_f64())
        {
            return Ok(comparison.accepts(ordering));
        }
        Ok(arithmetic::compare(comparison, &self.evaluate(left)?, &self.evaluate(right)?))
    }
}

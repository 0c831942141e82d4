//! Unification, with a trail for backtracking.
//!
//! Clauses share no variables. A call passes a copy of its arguments and gets copies back, as if
//! they travelled in a message.

use knomes_rules::{Compound, MAX_TERM_DEPTH, MAX_TERM_SIZE, Scope, Shape, Term};

use crate::types::{EvalError, EvalErrorKind};

/// A goal's arguments, with any variables numbered from 0 in the order that they first occur.
pub(crate) type Tuple = Vec<Term>;

/// The variables of one running clause.
#[derive(Clone, Default)]
pub(crate) struct Bindings {
    /// The value of each variable, by its number.
    values: Vec<Option<Term>>,
    /// The variables that have been bound, in order.
    trail: Vec<u32>,
}

/// A state of the bindings that backtracking can return to.
#[derive(Clone, Copy)]
pub(crate) struct Checkpoint {
    variable_count: usize,
    trail_length: usize,
}

/// Limits the work on one term. Shared subterms could otherwise make that work exponential.
struct TermBudget {
    parts_left: u32,
}

impl TermBudget {
    fn new() -> TermBudget {
        TermBudget { parts_left: MAX_TERM_SIZE }
    }

    /// Counts one part of a term, which is nested at this depth.
    fn spend(&mut self, depth: u32) -> Result<(), EvalError> {
        self.parts_left = self.parts_left.saturating_sub(1);
        if self.parts_left == 0 || depth > MAX_TERM_DEPTH {
            return Err(EvalErrorKind::TermTooLarge.into());
        }
        Ok(())
    }
}

impl Bindings {
    /// Creates this many unbound variables.
    pub(crate) fn new(variables: usize) -> Self {
        Self { values: vec![None; variables], trail: Vec::new() }
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint { variable_count: self.values.len(), trail_length: self.trail.len() }
    }

    /// Undoes every binding, and removes every variable, that was made since the checkpoint.
    pub(crate) fn restore(&mut self, checkpoint: Checkpoint) {
        for variable in self.trail.drain(checkpoint.trail_length..) {
            self.values[variable as usize] = None;
        }
        self.values.truncate(checkpoint.variable_count);
    }

    /// Dereferences a term: follows variables until it reaches a value or an unbound variable.
    pub(crate) fn walk<'a>(&'a self, mut term: &'a Term) -> &'a Term {
        while let Term::Var(variable) = term
            && let Some(value) = &self.values[*variable as usize]
        {
            term = value;
        }
        term
    }

    /// Replaces each bound variable with its value, and each other with what `unbound` gives.
    fn substitute(
        &self,
        term: &Term,
        unbound: &mut dyn FnMut(u32) -> Result<Term, EvalError>,
        budget: &mut TermBudget,
        depth: u32,
    ) -> Result<Term, EvalError> {
        match self.walk(term) {
            Term::Var(variable) => unbound(*variable),
            open @ Term::Compound(compound) if !open.is_ground() => {
                budget.spend(depth)?;
                let args = compound
                    .args
                    .iter()
                    .map(|arg| self.substitute(arg, unbound, budget, depth + 1));
                let built = Term::compound(compound.shape.clone(), args.collect::<Result<_, _>>()?);
                if built.is_within_limits() {
                    Ok(built)
                } else {
                    Err(EvalErrorKind::TermTooLarge.into())
                }
            }
            value => Ok(value.clone()),
        }
    }

    /// The value of a term that must have no unbound variable.
    pub(crate) fn ground(&self, term: &Term) -> Result<Term, EvalError> {
        let mut refuse = |variable| {
            // Report the variable that the clause names here, not one that it is bound to.
            let written = if let Term::Var(written) = term { *written } else { variable };
            Err(EvalErrorKind::Unbound(written).into())
        };
        self.substitute(term, &mut refuse, &mut TermBudget::new(), 0)
    }

    /// Copies terms out of this clause. Bound variables are replaced, and the others renumbered.
    pub(crate) fn export(&self, terms: &[Term]) -> Result<Tuple, EvalError> {
        let mut seen = Vec::new();
        let mut renumber = |variable| {
            let number = seen.iter().position(|known| *known == variable).unwrap_or_else(|| {
                seen.push(variable);
                seen.len() - 1
            });
            Ok(Term::Var(number as u32))
        };
        let mut budget = TermBudget::new();
        terms.iter().map(|term| self.substitute(term, &mut renumber, &mut budget, 0)).collect()
    }

    /// Copies a tuple into this clause, with a new variable for each of the tuple's variables.
    pub(crate) fn import(&mut self, tuple: &[Term]) -> Tuple {
        let mut count = 0;
        for term in tuple {
            term.each_variable(&mut |variable| count = count.max(variable + 1));
        }
        let offset = self.values.len() as u32;
        self.values.resize(self.values.len() + count as usize, None);
        tuple.iter().map(|term| rename_variables(term, offset)).collect()
    }

    /// Unifies terms of this clause with a tuple from outside it.
    pub(crate) fn accept(&mut self, terms: &[Term], tuple: &[Term]) -> Result<bool, EvalError> {
        let imported;
        let tuple = if tuple.iter().all(Term::is_ground) {
            tuple
        } else {
            imported = self.import(tuple);
            &imported
        };
        self.unify_all(terms, tuple, &mut TermBudget::new(), 0)
    }

    /// Whether the two sides of a `|` share a variable that has no value yet.
    pub(crate) fn shares_unbound_variable(&self, left: &Scope, right: &Scope) -> bool {
        let is_shared_and_unbound =
            |variable: &Term| right.shared.contains(variable) && self.ground(variable).is_err();
        left.shared.iter().any(is_shared_and_unbound)
    }

    /// Unifies two terms of this clause. If that fails, some bindings may remain, so the caller
    /// restores a checkpoint.
    pub(crate) fn unify(&mut self, left: &Term, right: &Term) -> Result<bool, EvalError> {
        self.unify_one(left, right, &mut TermBudget::new(), 0)
    }

    fn unify_all(
        &mut self,
        left: &[Term],
        right: &[Term],
        budget: &mut TermBudget,
        depth: u32,
    ) -> Result<bool, EvalError> {
        for (left, right) in left.iter().zip(right) {
            if !self.unify_one(left, right, budget, depth)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn unify_one(
        &mut self,
        left: &Term,
        right: &Term,
        budget: &mut TermBudget,
        depth: u32,
    ) -> Result<bool, EvalError> {
        budget.spend(depth)?;
        let left = self.walk(left);
        let right = self.walk(right);
        if left.is_ground() && right.is_ground() {
            return Ok(left == right);
        }
        match (left.clone(), right.clone()) {
            (Term::Var(a), Term::Var(b)) => {
                // The newer variable points to the older one, which has a name in the clause.
                if a != b {
                    self.bind(a.max(b), Term::Var(a.min(b)));
                }
                Ok(true)
            }
            (Term::Var(variable), value) | (value, Term::Var(variable)) => {
                let mut occurs_in_value = false;
                let mut occurs_check = |unbound| {
                    occurs_in_value |= unbound == variable;
                    Ok(Term::Var(unbound))
                };
                let value = self.substitute(&value, &mut occurs_check, budget, depth)?;
                if occurs_in_value {
                    return Ok(false);
                }
                self.bind(variable, value);
                Ok(true)
            }
            (Term::Compound(a), Term::Compound(b)) => {
                self.unify_compounds(&a, &b, budget, depth + 1)
            }
            // One side is a compound term with a variable, and the other is a constant.
            (
                Term::Atom(_) | Term::Int(_) | Term::Float(_) | Term::Text(_) | Term::Compound(_),
                _,
            ) => Ok(false),
        }
    }

    fn unify_compounds(
        &mut self,
        a: &Compound,
        b: &Compound,
        budget: &mut TermBudget,
        depth: u32,
    ) -> Result<bool, EvalError> {
        if a.shape == b.shape && a.args.len() == b.args.len() {
            return self.unify_all(&a.args, &b.args, budget, depth);
        }
        if can_take_tail(a, b) {
            self.unify_open_list(a, b, budget, depth)
        } else if can_take_tail(b, a) {
            self.unify_open_list(b, a, budget, depth)
        } else {
            Ok(false)
        }
    }

    /// Unifies the items of `[A, B | Tail]` with the first of `list`, and `Tail` with the rest.
    fn unify_open_list(
        &mut self,
        open: &Compound,
        list: &Compound,
        budget: &mut TermBudget,
        depth: u32,
    ) -> Result<bool, EvalError> {
        let count = item_count(open);
        let rest = Term::compound(list.shape.clone(), list.args[count..].to_vec());
        Ok(self.unify_all(&open.args[..count], &list.args, budget, depth)?
            && self.unify_one(&open.args[count], &rest, budget, depth)?)
    }

    fn bind(&mut self, variable: u32, value: Term) {
        self.values[variable as usize] = Some(value);
        self.trail.push(variable);
    }
}

/// Whether a ground row is an instance of the pattern.
pub(super) fn matches(pattern: &[Term], row: &[Term]) -> Result<bool, EvalError> {
    let mut bindings = Bindings::default();
    let pattern = bindings.import(pattern);
    bindings.accept(&pattern, row)
}

/// The number of items in a list. The last argument of an open list is its tail, not an item.
fn item_count(list: &Compound) -> usize {
    if list.shape == Shape::OpenList { list.args.len() - 1 } else { list.args.len() }
}

/// Whether `open` is an open list, and `other` is a list with at least as many items.
fn can_take_tail(open: &Compound, other: &Compound) -> bool {
    open.shape == Shape::OpenList
        && !matches!(other.shape, Shape::Named(_))
        && item_count(open) <= item_count(other)
}

/// The term with `offset` added to the number of each variable.
fn rename_variables(term: &Term, offset: u32) -> Term {
    match term {
        Term::Var(variable) => Term::Var(variable + offset),
        Term::Compound(compound) if !term.is_ground() => Term::compound(
            compound.shape.clone(),
            compound.args.iter().map(|arg| rename_variables(arg, offset)).collect(),
        ),
        Term::Atom(_) | Term::Int(_) | Term::Float(_) | Term::Text(_) | Term::Compound(_) => {
            term.clone()
        }
    }
}

//! The variables of one running clause. Nothing is shared between clauses: a call passes a copy
//! of its arguments and gets copies back, as it would in a message.

use knomes_rules::{Compound, MAX_TERM_DEPTH, MAX_TERM_SIZE, Shape, Term};

use crate::types::{EvalError, EvalErrorKind};

/// A goal's arguments, with any variables numbered from 0 in the order that they first occur.
pub(crate) type Tuple = Vec<Term>;

#[derive(Clone, Default)]
pub(crate) struct Bindings {
    values: Vec<Option<Term>>,
    trail: Vec<u32>,
}

/// A point to go back to.
#[derive(Clone, Copy)]
pub(crate) struct Checkpoint {
    variables: usize,
    trail: usize,
}

/// Bounds the work on one term, which sharing could otherwise make exponential.
struct Allowance(u32);

impl Allowance {
    fn spend(&mut self, depth: u32) -> Result<(), EvalError> {
        self.0 = self.0.saturating_sub(1);
        if self.0 == 0 || depth > MAX_TERM_DEPTH {
            Err(EvalErrorKind::TermTooLarge.into())
        } else {
            Ok(())
        }
    }
}

impl Bindings {
    pub(crate) fn new(variables: usize) -> Self {
        Self { values: vec![None; variables], trail: Vec::new() }
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint { variables: self.values.len(), trail: self.trail.len() }
    }

    pub(crate) fn restore(&mut self, checkpoint: Checkpoint) {
        for variable in self.trail.drain(checkpoint.trail..) {
            self.values[variable as usize] = None;
        }
        self.values.truncate(checkpoint.variables);
    }

    /// Follows variables until it reaches a value or one that is unbound.
    pub(crate) fn walk<'a>(&'a self, mut term: &'a Term) -> &'a Term {
        while let Term::Var(variable) = term
            && let Some(value) = &self.values[*variable as usize]
        {
            term = value;
        }
        term
    }

    fn substitute(
        &self,
        term: &Term,
        unbound: &mut dyn FnMut(u32) -> Result<Term, EvalError>,
        allowance: &mut Allowance,
        depth: u32,
    ) -> Result<Term, EvalError> {
        match self.walk(term) {
            Term::Var(variable) => unbound(*variable),
            open @ Term::Compound(compound) if !open.is_ground() => {
                allowance.spend(depth)?;
                let args = compound
                    .args
                    .iter()
                    .map(|arg| self.substitute(arg, unbound, allowance, depth + 1));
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
            let written = if let Term::Var(written) = term { *written } else { variable };
            Err(EvalErrorKind::Unbound(written).into())
        };
        self.substitute(term, &mut refuse, &mut Allowance(MAX_TERM_SIZE), 0)
    }

    /// A copy of the terms that stands by itself.
    pub(crate) fn export(&self, terms: &[Term]) -> Result<Tuple, EvalError> {
        let mut seen = Vec::new();
        let mut renumber = |variable| {
            let number = seen.iter().position(|known| *known == variable).unwrap_or_else(|| {
                seen.push(variable);
                seen.len() - 1
            });
            Ok(Term::Var(number as u32))
        };
        let mut allowance = Allowance(MAX_TERM_SIZE);
        terms.iter().map(|term| self.substitute(term, &mut renumber, &mut allowance, 0)).collect()
    }

    /// The terms of a tuple, with fresh variables of this clause in place of its own.
    pub(crate) fn import(&mut self, tuple: &[Term]) -> Tuple {
        let mut count = 0;
        tuple
            .iter()
            .for_each(|term| term.each_variable(&mut |variable| count = count.max(variable + 1)));
        let offset = self.values.len() as u32;
        self.values.resize(self.values.len() + count as usize, None);
        tuple.iter().map(|term| shifted(term, offset)).collect()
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
        self.unify_all(terms, tuple, &mut Allowance(MAX_TERM_SIZE), 0)
    }

    pub(crate) fn unify(&mut self, left: &Term, right: &Term) -> Result<bool, EvalError> {
        self.unify_one(left, right, &mut Allowance(MAX_TERM_SIZE), 0)
    }

    fn unify_all(
        &mut self,
        left: &[Term],
        right: &[Term],
        allowance: &mut Allowance,
        depth: u32,
    ) -> Result<bool, EvalError> {
        for (left, right) in left.iter().zip(right) {
            if !self.unify_one(left, right, allowance, depth)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn unify_one(
        &mut self,
        left: &Term,
        right: &Term,
        allowance: &mut Allowance,
        depth: u32,
    ) -> Result<bool, EvalError> {
        allowance.spend(depth)?;
        let (left, right) = (self.walk(left), self.walk(right));
        if left.is_ground() && right.is_ground() {
            return Ok(left == right);
        }
        match (left.clone(), right.clone()) {
            // The newer variable points to the older, which has a name in the clause.
            (Term::Var(a), Term::Var(b)) => Ok(a == b || self.bind(a.max(b), Term::Var(a.min(b)))),
            (Term::Var(variable), value) | (value, Term::Var(variable)) => {
                let mut contains_itself = false;
                let mut look = |unbound| {
                    contains_itself |= unbound == variable;
                    Ok(Term::Var(unbound))
                };
                let value = self.substitute(&value, &mut look, allowance, depth)?;
                Ok(!contains_itself && self.bind(variable, value))
            }
            (Term::Compound(a), Term::Compound(b)) => {
                self.unify_compounds(&a, &b, allowance, depth + 1)
            }
            _ => Ok(false),
        }
    }

    fn unify_compounds(
        &mut self,
        a: &Compound,
        b: &Compound,
        allowance: &mut Allowance,
        depth: u32,
    ) -> Result<bool, EvalError> {
        if a.shape == b.shape && a.args.len() == b.args.len() {
            return self.unify_all(&a.args, &b.args, allowance, depth);
        }
        // What remains is an open list against a list with at least as many items.
        let items = |list: &Compound| list.args.len() - usize::from(list.shape == Shape::OpenList);
        let takes_rest_of = |open: &Compound, other: &Compound| {
            open.shape == Shape::OpenList
                && !matches!(other.shape, Shape::Named(_))
                && items(open) <= items(other)
        };
        let Some((open, other)) =
            [(a, b), (b, a)].into_iter().find(|(open, other)| takes_rest_of(open, other))
        else {
            return Ok(false);
        };
        let split = items(open);
        let rest = Term::compound(other.shape.clone(), other.args[split..].to_vec());
        Ok(self.unify_all(&open.args[..split], &other.args, allowance, depth)?
            && self.unify_one(&open.args[split], &rest, allowance, depth)?)
    }

    fn bind(&mut self, variable: u32, value: Term) -> bool {
        self.values[variable as usize] = Some(value);
        self.trail.push(variable);
        true
    }
}

fn shifted(term: &Term, offset: u32) -> Term {
    match term {
        Term::Var(variable) => Term::Var(variable + offset),
        Term::Compound(compound) if !term.is_ground() => Term::compound(
            compound.shape.clone(),
            compound.args.iter().map(|arg| shifted(arg, offset)).collect(),
        ),
        _ => term.clone(),
    }
}

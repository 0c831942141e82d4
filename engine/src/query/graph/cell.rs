//! NaN boxing and dictionary encoding: each ground term becomes one 64-bit word, which is what
//! columns and messages hold.

use std::sync::{PoisonError, RwLock};

use indexmap::IndexSet;
use knomes_rules::Term;

/// An encoded ground term. A number is stored inline, as the bits of a float. Any other term is
/// stored as its dictionary index inside a NaN. Equal terms have equal cells.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Cell(u64);

/// The bits of a quiet NaN. The index of a term goes in its low 32 bits.
const INDEX_TAG: u64 = 0x7ff8 << 48;
/// A float can hold every integer up to this size exactly.
const MAX_EXACT_INT: i64 = 1 << 53;
/// An estimate of the memory that one dictionary entry takes, without its arguments.
const ENTRY_BYTES: usize = 128;

// The constants of the hash function. Changing one moves vertices to other shards.
const HASH_SEED: u64 = 0x243f_6a88_85a3_08d3;
const FIRST_MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15;
const SECOND_MULTIPLIER: u64 = 0xbf58_476d_1ce4_e5b9;

impl Cell {
    /// Marks a vertex that has no value in a column.
    pub(crate) const ABSENT: Cell = Cell(u64::MAX);

    /// Encodes a number. Returns `None` for a term that needs a dictionary index.
    #[inline]
    fn inline(term: &Term) -> Option<Cell> {
        match *term {
            Term::Int(int) if (-MAX_EXACT_INT..=MAX_EXACT_INT).contains(&int) => {
                Some(Cell((int as f64).to_bits()))
            }
            // Adding zero turns -0.0 into 0.0. A float that equals a large integer is not inline,
            // because it must share that integer's index.
            Term::Float(float)
                if float.abs() <= MAX_EXACT_INT as f64 || float.abs() > i64::MAX as f64 =>
            {
                Some(Cell((float + 0.0).to_bits()))
            }
            _ => None,
        }
    }

    /// The inline number. For any other term this is NaN, so that every comparison fails.
    #[inline]
    pub(crate) fn as_f64(self) -> f64 {
        f64::from_bits(self.0)
    }

    #[inline]
    pub(crate) fn is_number(self) -> bool {
        !self.as_f64().is_nan()
    }

    /// The dictionary index, or `None` for an inline number.
    #[inline]
    pub(crate) fn index(self) -> Option<usize> {
        if self.is_number() { None } else { Some(self.0 as u32 as usize) }
    }

    fn from_index(index: usize) -> Cell {
        Cell(INDEX_TAG | index as u64)
    }

    /// A folded-multiply hash, which is the same in every run.
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        let product = u128::from(self.0 ^ HASH_SEED) * FIRST_MULTIPLIER;
        let folded = (product >> 64) as u64 ^ product as u64;
        (folded ^ (folded >> 32)).wrapping_mul(SECOND_MULTIPLIER)
    }
}

/// Numbers the terms that do not fit in a cell.
#[derive(Default)]
pub(crate) struct Dictionary {
    terms: IndexSet<Term, foldhash::fast::RandomState>,
}

impl Dictionary {
    /// Encodes a ground term, and gives it an index if it needs one.
    pub(super) fn add(&mut self, term: &Term) -> Cell {
        if let Some(cell) = Cell::inline(term) {
            return cell;
        }
        let index = match self.terms.get_index_of(term) {
            Some(index) => index,
            None => self.terms.insert_full(term.clone()).0,
        };
        Cell::from_index(index)
    }

    fn len(&self) -> usize {
        self.terms.len()
    }
}

/// The dictionary of one query: the terms of the facts, followed by those that the query adds.
pub(crate) struct Terms<'a> {
    facts: &'a Dictionary,
    added: RwLock<AddedTerms>,
}

#[derive(Default)]
struct AddedTerms {
    dictionary: Dictionary,
    bytes: usize,
}

impl<'a> Terms<'a> {
    pub(crate) fn new(facts: &'a Dictionary) -> Self {
        Self { facts, added: RwLock::default() }
    }

    /// Encodes a ground term, and gives it an index if it needs one.
    pub(crate) fn cell(&self, ground: &Term) -> Cell {
        if let Some(cell) = Cell::inline(ground) {
            return cell;
        }
        if let Some(index) = self.facts.terms.get_index_of(ground) {
            return Cell::from_index(index);
        }
        let mut added = self.added.write().unwrap_or_else(PoisonError::into_inner);
        let (index, is_new) = added.dictionary.terms.insert_full(ground.clone());
        if is_new {
            added.bytes += ENTRY_BYTES + size_of_val(ground.args());
        }
        Cell::from_index(self.facts.len() + index)
    }

    /// Decodes a cell.
    #[inline]
    pub(crate) fn term(&self, cell: Cell) -> Term {
        let Some(index) = cell.index() else {
            let float = cell.as_f64();
            let is_whole = float.abs() <= MAX_EXACT_INT as f64 && float == (float as i64) as f64;
            return if is_whole { Term::Int(float as i64) } else { Term::Float(float) };
        };
        match self.facts.terms.get_index(index) {
            Some(term) => term.clone(),
            None => self.added_term(index - self.facts.len()),
        }
    }

    fn added_term(&self, index: usize) -> Term {
        let added = self.added.read().unwrap_or_else(PoisonError::into_inner);
        added.dictionary.terms[index].clone()
    }

    /// An estimate of the memory that the added terms take.
    pub(crate) fn bytes(&self) -> usize {
        self.added.read().unwrap_or_else(PoisonError::into_inner).bytes
    }
}

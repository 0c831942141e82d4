//! Ground terms as single words, which is what columns and messages hold.

use std::sync::{PoisonError, RwLock};

use indexmap::IndexSet;
use knomes_rules::Term;

/// A number as the bits of a float, or the index of any other term inside a NaN. Equal terms have
/// equal cells.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Cell(u64);

const INDEX_TAG: u64 = 0x7ff8 << 48;
/// Up to here, a float holds every integer.
const EXACT: i64 = 1 << 53;

impl Cell {
    /// In a column, where a vertex has no value.
    pub(crate) const ABSENT: Cell = Cell(u64::MAX);

    /// `None` for a term that needs an index.
    #[inline]
    fn inline(term: &Term) -> Option<Cell> {
        match *term {
            Term::Int(int) if (-EXACT..=EXACT).contains(&int) => Some(Cell((int as f64).to_bits())),
            // Adding zero turns -0.0 into 0.0. A float that equals a large integer shares its index.
            Term::Float(float) if float.abs() <= EXACT as f64 || float.abs() > i64::MAX as f64 => {
                Some(Cell((float + 0.0).to_bits()))
            }
            _ => None,
        }
    }

    /// NaN if it is not an inline number, so that every comparison fails.
    #[inline]
    pub(crate) fn as_f64(self) -> f64 {
        f64::from_bits(self.0)
    }

    #[inline]
    pub(crate) fn is_number(self) -> bool {
        !self.as_f64().is_nan()
    }

    #[inline]
    pub(crate) fn index(self) -> Option<usize> {
        (!self.is_number()).then_some(self.0 as u32 as usize)
    }

    fn at(index: usize) -> Cell {
        Cell(INDEX_TAG | index as u64)
    }

    #[inline]
    pub(crate) fn hash(self) -> u64 {
        let product = u128::from(self.0 ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
        let folded = (product >> 64) as u64 ^ product as u64;
        (folded ^ (folded >> 32)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
    }
}

/// The terms of the facts.
#[derive(Default)]
pub(crate) struct Dictionary(IndexSet<Term, foldhash::fast::RandomState>);

impl Dictionary {
    pub(super) fn add(&mut self, term: &Term) -> Cell {
        Cell::inline(term).unwrap_or_else(|| {
            Cell::at(
                self.0.get_index_of(term).unwrap_or_else(|| self.0.insert_full(term.clone()).0),
            )
        })
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}

/// The terms of the facts, and those that one query has met besides.
pub(crate) struct Terms<'a> {
    facts: &'a Dictionary,
    others: RwLock<(Dictionary, usize)>,
}

impl<'a> Terms<'a> {
    pub(crate) fn new(facts: &'a Dictionary) -> Self {
        Self { facts, others: RwLock::default() }
    }

    pub(crate) fn cell(&self, ground: &Term) -> Cell {
        Cell::inline(ground)
            .or_else(|| self.facts.0.get_index_of(ground).map(Cell::at))
            .unwrap_or_else(|| {
                let (others, bytes) =
                    &mut *self.others.write().unwrap_or_else(PoisonError::into_inner);
                let (index, is_new) = others.0.insert_full(ground.clone());
                *bytes += usize::from(is_new) * (128 + size_of_val(ground.args()));
                Cell::at(self.facts.len() + index)
            })
    }

    #[inline]
    pub(crate) fn term(&self, cell: Cell) -> Term {
        let Some(index) = cell.index() else {
            let float = cell.as_f64();
            let is_whole = float.abs() <= EXACT as f64 && float == (float as i64) as f64;
            return if is_whole { Term::Int(float as i64) } else { Term::Float(float) };
        };
        self.facts.0.get_index(index).cloned().unwrap_or_else(|| {
            self.others.read().unwrap_or_else(PoisonError::into_inner).0.0[index - self.facts.len()]
                .clone()
        })
    }

    /// Roughly what the other terms take.
    pub(crate) fn bytes(&self) -> usize {
        self.others.read().unwrap_or_else(PoisonError::into_inner).1
    }
}

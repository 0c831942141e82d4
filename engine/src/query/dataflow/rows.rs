//! Flat storage for rows of cells: a list for packets, and a hash set for removing duplicates.

use hashbrown::HashTable;

use crate::query::graph::Cell;

/// An estimate of the memory of one slot in a set's hash table.
const HASH_SLOT_BYTES: usize = 10;
// These odd constants mix the bits of a hash.
const COMBINE_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
const WIDEN_MULTIPLIER: u64 = 0xbf58_476d_1ce4_e5b9;
const COMBINE_ROTATION_BITS: u32 = 23;

/// Rows of one width, stored one after another. The width may be zero.
#[derive(Clone, Default)]
pub(crate) struct Rows {
    pub cells: Vec<Cell>,
    /// The number of rows.
    pub len: usize,
}

impl Rows {
    #[inline]
    pub(crate) fn row(&self, index: usize, width: usize) -> &[Cell] {
        &self.cells[index * width..][..width]
    }

    #[inline]
    pub(crate) fn push(&mut self, row: &[Cell]) {
        // Rows are so short that this is faster than a call of `memcpy`.
        for cell in row {
            self.cells.push(*cell);
        }
        self.len += 1;
    }

    pub(super) fn bytes(&self) -> usize {
        self.cells.capacity() * size_of::<Cell>()
    }
}

/// Distinct rows, numbered in the order of their insertion.
#[derive(Default)]
pub(super) struct RowSet {
    pub rows: Rows,
    /// The short hash and the number of each row. Keeping the hash lets the table grow without
    /// reading the rows.
    numbers: HashTable<(u32, u32)>,
}

#[inline]
fn short_hash(row: &[Cell]) -> u32 {
    let mut hash: u64 = 0;
    for cell in row {
        hash = (hash.rotate_left(COMBINE_ROTATION_BITS) ^ cell.hash())
            .wrapping_mul(COMBINE_MULTIPLIER);
    }
    (hash >> 32) as u32
}

/// Spreads a short hash over the 64 bits that the hash table needs.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(WIDEN_MULTIPLIER).rotate_left(32) ^ (u64::from(hash) << 32)
}

impl RowSet {
    /// The row's number, if it is in the set.
    #[inline]
    pub(super) fn find(&self, row: &[Cell]) -> Option<usize> {
        self.find_hashed(row, short_hash(row))
    }

    #[inline]
    fn find_hashed(&self, row: &[Cell], hash: u32) -> Option<usize> {
        let is_same = |(known, number): &(u32, u32)| {
            *known == hash && self.rows.row(*number as usize, row.len()).iter().eq(row)
        };
        self.numbers.find(widen(hash), is_same).map(|(_, number)| *number as usize)
    }

    /// Returns the row's number, and whether it is new.
    #[inline]
    pub(super) fn insert(&mut self, row: &[Cell]) -> (usize, bool) {
        let hash = short_hash(row);
        if let Some(number) = self.find_hashed(row, hash) {
            return (number, false);
        }
        self.numbers
            .insert_unique(widen(hash), (hash, self.rows.len as u32), |(hash, _)| widen(*hash));
        self.rows.push(row);
        (self.rows.len - 1, true)
    }

    pub(super) fn bytes(&self) -> usize {
        self.rows.bytes() + self.numbers.capacity() * HASH_SLOT_BYTES
    }
}

//! Rows of cells: in a packet on their way, and in a set.

use hashbrown::HashTable;

use crate::query::graph::Cell;

/// Rows of one width, which may be zero.
#[derive(Clone, Default)]
pub(crate) struct Rows {
    pub cells: Vec<Cell>,
    pub len: usize,
}

impl Rows {
    #[inline]
    pub(crate) fn row(&self, index: usize, width: usize) -> &[Cell] {
        &self.cells[index * width..][..width]
    }

    #[inline]
    pub(crate) fn push(&mut self, row: &[Cell]) {
        // Rows are too short for a call of `memcpy` to pay.
        row.iter().for_each(|cell| self.cells.push(*cell));
        self.len += 1;
    }

    pub(super) fn bytes(&self) -> usize {
        self.cells.capacity() * size_of::<Cell>()
    }
}

/// Distinct rows, numbered in the order that they came.
#[derive(Default)]
pub(super) struct RowSet {
    pub rows: Rows,
    /// Half of each row's hash is kept with its number, so that growing need not read the rows.
    numbers: HashTable<(u32, u32)>,
}

#[inline]
fn short_hash(row: &[Cell]) -> u32 {
    (row.iter().fold(0, |hash: u64, cell| {
        (hash.rotate_left(23) ^ cell.hash()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }) >> 32) as u32
}

#[inline]
fn stretched(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0xbf58_476d_1ce4_e5b9).rotate_left(32) ^ (u64::from(hash) << 32)
}

impl RowSet {
    #[inline]
    pub(super) fn find(&self, row: &[Cell]) -> Option<usize> {
        self.find_hashed(row, short_hash(row))
    }

    #[inline]
    fn find_hashed(&self, row: &[Cell], hash: u32) -> Option<usize> {
        let is_same = |(known, number): &(u32, u32)| {
            *known == hash && self.rows.row(*number as usize, row.len()).iter().eq(row)
        };
        self.numbers.find(stretched(hash), is_same).map(|(_, number)| *number as usize)
    }

    /// The row's number, and whether it is new.
    #[inline]
    pub(super) fn insert(&mut self, row: &[Cell]) -> (usize, bool) {
        let hash = short_hash(row);
        if let Some(number) = self.find_hashed(row, hash) {
            return (number, false);
        }
        self.numbers.insert_unique(stretched(hash), (hash, self.rows.len as u32), |(hash, _)| {
            stretched(*hash)
        });
        self.rows.push(row);
        (self.rows.len - 1, true)
    }

    pub(super) fn bytes(&self) -> usize {
        self.rows.bytes() + self.numbers.capacity() * 10
    }
}

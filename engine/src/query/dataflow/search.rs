//! Associative search (Bansal 1994): each test of a column gives a bit vector, the vectors are
//! combined, and only the rows that remain are read.

use std::sync::Arc;

use knomes_rules::Comparison;

use super::context::is_slice_over;
use super::worker::QueryWorker;
use crate::query::graph::{Cell, Terms};
use crate::query::plan::{ColumnSearch, ColumnTest, Distribution, FramePattern, StepId};
use crate::solve::arithmetic;

const WORD_BITS: usize = u64::BITS as usize;
/// A column is tested in chunks whose bit vector has this many words.
const CHUNK_WORDS: usize = 64;
const CHUNK_ROWS: usize = WORD_BITS * CHUNK_WORDS;
/// Searching this many rows counts as examining one.
const SEARCHED_ROWS_PER_EXAMINED_ROW: usize = 16;

/// Packs eight bytes that are each 0 or 1 into eight bits, with the first byte in the lowest bit.
#[inline]
fn pack_bits(bytes: [u8; 8]) -> u64 {
    // The multiplication moves the lowest bit of each byte into the highest byte.
    const GATHER_BITS: u64 = 0x0102_0408_1020_4080;
    u64::from_le_bytes(bytes).wrapping_mul(GATHER_BITS) >> 56
}

/// Clears the bit of each cell that fails the test.
#[inline]
fn retain(bits: &mut [u64], cells: &[Cell], passes: impl Fn(Cell) -> bool) {
    for (word, cells) in bits.iter_mut().zip(cells.chunks(WORD_BITS)) {
        if *word == 0 {
            continue;
        }
        // Writing a byte for each cell and then packing the bytes compiles without branches.
        let mut bytes = [0u8; WORD_BITS];
        for (byte, cell) in bytes.iter_mut().zip(cells) {
            *byte = u8::from(passes(*cell));
        }
        let (groups, _) = bytes.as_chunks::<8>();
        *word &= groups.iter().rev().fold(0, |packed, group| packed << 8 | pack_bits(*group));
    }
}

fn apply_test(test: &ColumnTest, bits: &mut [u64], cells: &[Cell], terms: &Terms<'_>) {
    match *test {
        ColumnTest::Is(wanted) => retain(bits, cells, |cell| cell == wanted),
        ColumnTest::IsNot(unwanted) => retain(bits, cells, |cell| cell != unwanted),
        ColumnTest::Number(Comparison::Equal, limit) => {
            retain(bits, cells, |cell| cell.as_f64() == limit)
        }
        ColumnTest::Number(Comparison::NotEqual, limit) => {
            retain(bits, cells, |cell| cell.is_number() && cell.as_f64() != limit)
        }
        ColumnTest::Number(Comparison::Less, limit) => {
            retain(bits, cells, |cell| cell.as_f64() < limit)
        }
        ColumnTest::Number(Comparison::AtMost, limit) => {
            retain(bits, cells, |cell| cell.as_f64() <= limit)
        }
        ColumnTest::Number(Comparison::Greater, limit) => {
            retain(bits, cells, |cell| cell.as_f64() > limit)
        }
        ColumnTest::Number(Comparison::AtLeast, limit) => {
            retain(bits, cells, |cell| cell.as_f64() >= limit)
        }
        ColumnTest::General(comparison, ref constant) => {
            retain(bits, cells, |cell| {
                cell != Cell::ABSENT && arithmetic::compare(comparison, &terms.term(cell), constant)
            });
        }
    }
}

/// Calls `visit` with the position of each bit that is set, in ascending order.
#[inline]
fn for_each_set_bit(bits: &[u64], mut visit: impl FnMut(usize)) {
    for (index, mut word) in bits.iter().copied().enumerate() {
        while word != 0 {
            visit(index * WORD_BITS + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

impl QueryWorker<'_> {
    /// Searches this shard's rows from `first` on. If the time slice ends first, it returns the row
    /// at which to resume.
    pub(super) fn search(
        &mut self,
        search: &ColumnSearch,
        next: StepId,
        mut first: usize,
    ) -> Option<usize> {
        let placement = self.context.placement;
        let fragment = search.relation.fragment(0, self.shard, placement);
        let aligned = search
            .aligned
            .iter()
            .map(|other| fragment.align(other.fragment(0, self.shard, placement)));
        let columns: Vec<Arc<[Cell]>> = fragment.columns.iter().cloned().chain(aligned).collect();
        let projection = self.projection(search, &columns, next);
        while first < fragment.rows {
            if is_slice_over(self.exchange.buffered_rows, self.rows_examined) {
                return Some(first);
            }
            let rows = CHUNK_ROWS.min(fragment.rows - first);
            let words = rows.div_ceil(WORD_BITS);
            let mut bits = [u64::MAX; CHUNK_WORDS];
            let bits = &mut bits[..words];
            // Clear the bits after the last row.
            bits[words - 1] >>= words * WORD_BITS - rows;
            for (column, test) in &search.tests {
                apply_test(test, bits, &columns[*column][first..][..rows], self.frame.terms);
            }
            match &projection {
                Some(projection) => self.copy_rows(projection, first, bits, next),
                None => for_each_set_bit(bits, |row| {
                    let is_match = search.patterns.iter().all(|(column, pattern)| {
                        self.frame.matches(pattern, columns[*column][first + row])
                    });
                    if is_match {
                        self.exchange.send_frame(Some(next), &self.frame.cells);
                    }
                }),
            }
            self.rows_examined += rows.div_ceil(SEARCHED_ROWS_PER_EXAMINED_ROW);
            first += rows;
        }
        None
    }

    /// The column for each input of `next`, if rows can be copied straight from the columns without
    /// passing through the frame. That needs rows that stay on this shard, and nothing to match.
    fn projection<'c>(
        &self,
        search: &ColumnSearch,
        columns: &'c [Arc<[Cell]>],
        next: StepId,
    ) -> Option<Vec<&'c [Cell]>> {
        let next = &self.context.plan.steps[next];
        let stays_here =
            matches!(next.distribution, Distribution::Local) || self.context.placement.shards == 1;
        let only_binds =
            search.patterns.iter().all(|(_, pattern)| matches!(pattern, FramePattern::New(_)));
        if !stays_here || !only_binds {
            return None;
        }
        let mut projection = Vec::new();
        for slot in &next.inputs {
            let (column, _) = search
                .patterns
                .iter()
                .find(|(_, pattern)| matches!(pattern, FramePattern::New(new) if new == slot))?;
            projection.push(&*columns[*column]);
        }
        Some(projection)
    }

    /// Sends the rows whose bits are set to `next`, on this shard. Bit 0 is for the row `first`.
    #[inline]
    fn copy_rows(&mut self, columns: &[&[Cell]], first: usize, bits: &[u64], next: StepId) {
        let count = bits.iter().map(|word| word.count_ones() as usize).sum();
        let cells = self.exchange.local_buffer_for(next, count);
        cells.reserve(count * columns.len());
        match columns {
            [] => {}
            [only] => for_each_set_bit(bits, |row| cells.push(only[first + row])),
            _ => for_each_set_bit(bits, |row| {
                cells.extend(columns.iter().map(|column| column[first + row]));
            }),
        }
    }
}

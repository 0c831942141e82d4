//! Bansal's associative search: each test of a column gives a bit vector, the vectors are combined,
//! and only the rows that are left are looked at.

use std::sync::Arc;

use knomes_rules::Comparison;

use super::worker::{SLICE_ROWS, Worker};
use crate::query::graph::{Cell, Terms};
use crate::query::plan::{LaneTest, Pattern, Search, Site, StepId};
use crate::solve::arithmetic;

const CHUNK_WORDS: usize = 64;
const CHUNK_ROWS: usize = 64 * CHUNK_WORDS;

/// Clears the bit of each cell that fails.
#[inline]
fn keep(bits: &mut [u64], cells: &[Cell], passes: impl Fn(Cell) -> bool) {
    for (word, cells) in bits.iter_mut().zip(cells.chunks(64)).filter(|(word, _)| **word != 0) {
        // A byte for each cell and then a multiplication for each eight, which both compile without branches.
        let mut bytes = [0u8; 64];
        bytes.iter_mut().zip(cells).for_each(|(byte, cell)| *byte = u8::from(passes(*cell)));
        let eights = bytes
            .as_chunks::<8>()
            .0
            .iter()
            .map(|eight| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56);
        *word &= eights.rev().fold(0, |word, eight| word << 8 | eight);
    }
}

fn apply(test: &LaneTest, bits: &mut [u64], cells: &[Cell], terms: &Terms<'_>) {
    match *test {
        LaneTest::Is(wanted) => keep(bits, cells, |cell| cell == wanted),
        LaneTest::IsNot(unwanted) => keep(bits, cells, |cell| cell != unwanted),
        LaneTest::Number(Comparison::Equal, limit) => {
            keep(bits, cells, |cell| cell.as_f64() == limit)
        }
        LaneTest::Number(Comparison::NotEqual, limit) => {
            keep(bits, cells, |cell| cell.is_number() && cell.as_f64() != limit)
        }
        LaneTest::Number(Comparison::Less, limit) => {
            keep(bits, cells, |cell| cell.as_f64() < limit)
        }
        LaneTest::Number(Comparison::AtMost, limit) => {
            keep(bits, cells, |cell| cell.as_f64() <= limit)
        }
        LaneTest::Number(Comparison::Greater, limit) => {
            keep(bits, cells, |cell| cell.as_f64() > limit)
        }
        LaneTest::Number(Comparison::AtLeast, limit) => {
            keep(bits, cells, |cell| cell.as_f64() >= limit)
        }
        LaneTest::General(comparison, ref constant) => {
            keep(bits, cells, |cell| {
                cell != Cell::ABSENT && arithmetic::compare(comparison, &terms.term(cell), constant)
            });
        }
    }
}

#[inline]
fn each_set(bits: &[u64], mut visit: impl FnMut(usize)) {
    for (index, mut word) in bits.iter().copied().enumerate() {
        while word != 0 {
            visit(index * 64 + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

impl Worker<'_> {
    /// Searches this shard's rows from `first` on. Returns where to go on, if it stopped early.
    pub(super) fn search(
        &mut self,
        search: &Search,
        next: StepId,
        mut first: usize,
    ) -> Option<usize> {
        let (placement, to) = (self.shared.placement, &self.shared.plan.steps[next]);
        let fragment = search.relation.fragment(0, self.index, placement);
        let associated = search
            .associated
            .iter()
            .map(|other| fragment.associate(other.fragment(0, self.index, placement)));
        let lanes: Vec<Arc<[Cell]>> = fragment.columns.iter().cloned().chain(associated).collect();
        // If the next step takes lanes as they are, and here, rows need not pass through the frame.
        let is_plain =
            search.patterns.iter().all(|(_, pattern)| matches!(pattern, Pattern::New(_)));
        let lane_of = |slot: &usize| {
            search
                .patterns
                .iter()
                .find(|(_, pattern)| matches!(pattern, Pattern::New(new) if new == slot))
        };
        let direct: Option<Vec<&[Cell]>> =
            to.inputs.iter().map(|slot| lane_of(slot).map(|(lane, _)| &*lanes[*lane])).collect();
        let direct = direct
            .filter(|_| is_plain && (matches!(to.site, Site::Sender) || placement.shards == 1));
        while first < fragment.rows {
            if self.post.count >= SLICE_ROWS || self.effort >= 16 * SLICE_ROWS {
                return Some(first);
            }
            let rows = CHUNK_ROWS.min(fragment.rows - first);
            let mut bits = [u64::MAX; CHUNK_WORDS];
            let bits = &mut bits[..rows.div_ceil(64)];
            bits[(rows - 1) / 64] >>= rows.wrapping_neg() % 64;
            search.tests.iter().for_each(|(lane, test)| {
                apply(test, bits, &lanes[*lane][first..][..rows], self.frame.terms)
            });
            match direct.as_deref() {
                Some(columns) => {
                    let count = bits.iter().map(|word| word.count_ones() as usize).sum();
                    let cells = self.post.local_cells(next, count);
                    cells.reserve(count * columns.len());
                    match columns {
                        [] => {}
                        [only] => each_set(bits, |row| cells.push(only[first + row])),
                        _ => each_set(bits, |row| {
                            cells.extend(columns.iter().map(|column| column[first + row]))
                        }),
                    }
                }
                None => each_set(bits, |row| {
                    if search.patterns.iter().all(|(lane, pattern)| {
                        self.frame.matches(pattern, lanes[*lane][first + row])
                    }) {
                        self.post.send_frame(Some(next), &self.frame.cells);
                    }
                }),
            }
            self.effort += rows.div_ceil(16);
            first += rows;
        }
        None
    }
}

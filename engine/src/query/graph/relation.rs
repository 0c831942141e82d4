//! The facts of one predicate, as columns, and each shard's fragment of them.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use foldhash::HashMap;
use hashbrown::HashTable;

use super::Cell;
use super::placement::Placement;

pub(crate) struct Relation {
    arity: usize,
    /// Row after row, sorted and distinct. Shards read their fragments and never this.
    cells: Vec<Cell>,
    rows: usize,
    statistics: Box<[OnceLock<Statistics>]>,
    /// By column and then by shard. An edge is known at both its ends, but only built on first use.
    fragments: Box<[Box<[OnceLock<Fragment>]>]>,
}

/// What the planner knows of a column.
pub(crate) struct Statistics {
    pub distinct: usize,
    pub is_all_numbers: bool,
    /// The values that fill a large share of the rows, with their counts.
    common: Vec<(Cell, usize)>,
}

/// The rows whose value in one column is a vertex of one shard, sorted by that value.
pub(crate) struct Fragment {
    pub columns: Vec<Arc<[Cell]>>,
    pub rows: usize,
    key: usize,
    ranges: OnceLock<HashTable<(Cell, u32, u32)>>,
    /// Other relations' values, lined up with these rows. Each entry keeps its source alive.
    associations: Mutex<HashMap<usize, [Arc<[Cell]>; 2]>>,
}

fn sorted_rows(cells: &mut Vec<Cell>, arity: usize) {
    match arity {
        0 => {}
        1 => cells.sort_unstable(),
        2 => cells.as_chunks_mut::<2>().0.sort_unstable(),
        _ => {
            let mut rows: Vec<&[Cell]> = cells.chunks_exact(arity).collect();
            rows.sort_unstable();
            *cells = rows.concat();
        }
    }
}

impl Relation {
    /// `arity` is at least 1.
    pub(crate) fn new(arity: usize, mut cells: Vec<Cell>, shards: usize) -> Relation {
        sorted_rows(&mut cells, arity);
        let mut rows = 0;
        for row in 0..cells.len() / arity {
            if rows == 0 || cells[row * arity..][..arity] != cells[(rows - 1) * arity..][..arity] {
                cells.copy_within(row * arity..(row + 1) * arity, rows * arity);
                rows += 1;
            }
        }
        cells.truncate(rows * arity);
        let fragments =
            (0..arity).map(|_| (0..shards).map(|_| OnceLock::new()).collect()).collect();
        Relation {
            arity,
            cells,
            rows,
            statistics: (0..arity).map(|_| OnceLock::new()).collect(),
            fragments,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.rows
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &[Cell]> {
        self.cells.chunks_exact(self.arity)
    }

    pub(crate) fn statistics(&self, column: usize) -> &Statistics {
        self.statistics[column].get_or_init(|| {
            let mut values: Vec<Cell> = self.rows().map(|row| row[column]).collect();
            values.sort_unstable();
            let runs = || values.chunk_by(Cell::eq);
            Statistics {
                distinct: runs().count(),
                is_all_numbers: values.iter().all(|cell| cell.is_number()),
                common: runs()
                    .filter(|run| run.len() * 64 > self.rows)
                    .map(|run| (run[0], run.len()))
                    .collect(),
            }
        })
    }

    /// No value occurs twice in the column.
    pub(crate) fn is_key(&self, column: usize) -> bool {
        self.statistics(column).distinct == self.rows
    }

    /// The share of the rows that have this value in the column, or some value that is not known yet.
    pub(crate) fn selectivity(&self, column: usize, value: Option<Cell>) -> f64 {
        let Statistics { distinct, common, .. } = self.statistics(column);
        let (rows, values) =
            match value.map(|value| common.iter().find(|(known, _)| *known == value)) {
                None => (self.rows, *distinct),
                Some(Some((_, count))) => (*count, 1),
                Some(None) => (
                    self.rows - common.iter().map(|(_, count)| count).sum::<usize>(),
                    distinct - common.len(),
                ),
            };
        rows as f64 / values.max(1) as f64 / self.rows.max(1) as f64
    }

    pub(crate) fn fragment(&self, key: usize, shard: usize, placement: &Placement) -> &Fragment {
        self.fragments[key][shard].get_or_init(|| {
            // The key, and then the other columns in their order.
            let order: Vec<usize> =
                [key].into_iter().chain((0..self.arity).filter(|column| *column != key)).collect();
            let own = self.rows().filter(|row| placement.shard_of(row[key]) == shard);
            let mut cells: Vec<Cell> =
                own.flat_map(|row| order.iter().map(|column| row[*column])).collect();
            sorted_rows(&mut cells, self.arity);
            let place_of =
                |column| order.iter().position(|other| *other == column).unwrap_or_default();
            let column =
                |column| cells.iter().skip(place_of(column)).step_by(self.arity).copied().collect();
            Fragment {
                columns: (0..self.arity).map(column).collect(),
                rows: cells.len() / self.arity,
                key,
                ranges: OnceLock::new(),
                associations: Mutex::default(),
            }
        })
    }
}

impl Fragment {
    /// The edges at a vertex.
    #[inline]
    pub(crate) fn at(&self, vertex: Cell) -> Range<usize> {
        let ranges = self.ranges.get_or_init(|| {
            let (mut ranges, mut start) = (HashTable::new(), 0);
            for run in self.columns[self.key].chunk_by(Cell::eq) {
                let entry = (run[0], start, start + run.len() as u32);
                ranges.insert_unique(run[0].hash(), entry, |(cell, ..)| cell.hash());
                start = entry.2;
            }
            ranges
        });
        ranges
            .find(vertex.hash(), |(cell, ..)| *cell == vertex)
            .map_or(0..0, |(_, start, end)| *start as usize..*end as usize)
    }

    /// The column that the edges at one vertex are sorted by.
    pub(crate) fn second_column(key: usize) -> usize {
        usize::from(key == 0)
    }

    /// Narrows the edges at a vertex to those with this value in the second column.
    #[inline]
    pub(crate) fn narrow(&self, edges: Range<usize>, value: Cell) -> Range<usize> {
        let cells = &self.columns[Self::second_column(self.key)][edges.clone()];
        let first = cells.partition_point(|cell| *cell < value);
        edges.start + first
            ..edges.start + first + cells[first..].iter().take_while(|cell| **cell == value).count()
    }

    /// For each of these rows, the value that `other` gives its vertex. Both are keyed by their
    /// first column, and `other` has at most one value for a vertex.
    pub(crate) fn associate(&self, other: &Fragment) -> Arc<[Cell]> {
        const MOST_KEPT: usize = 16;
        let (keys, values) = (&other.columns[0], &other.columns[1]);
        let mut associations = self.associations.lock().unwrap_or_else(PoisonError::into_inner);
        if associations.len() > MOST_KEPT {
            associations.clear();
        }
        let line_up = || {
            let mut at = 0;
            let value_of = |vertex: &Cell| {
                at += keys[at..].iter().take_while(|key| *key < vertex).count();
                if keys.get(at) == Some(vertex) { values[at] } else { Cell::ABSENT }
            };
            if self.columns[0] == *keys {
                values.clone()
            } else {
                self.columns[0].iter().map(value_of).collect()
            }
        };
        associations.entry(values.as_ptr() as usize).or_insert_with(|| [line_up(), values.clone()])
            [0]
        .clone()
    }
}

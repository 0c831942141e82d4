//! A column store for the facts of one predicate, with one indexed fragment for each shard.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use foldhash::HashMap;
use hashbrown::HashTable;

use super::Cell;
use super::placement::Placement;

/// A value is common if it is in more than one of this many rows.
const COMMON_VALUE_RATIO: usize = 64;
/// A fragment clears its cache of aligned columns when it has more than this many.
const MAX_ALIGNED_COLUMNS: usize = 16;

/// The facts of one predicate.
pub(crate) struct Relation {
    arity: usize,
    /// The rows, one after another, sorted and distinct. Shards read only their fragments.
    cells: Vec<Cell>,
    rows: usize,
    statistics: Box<[OnceLock<ColumnStatistics>]>,
    /// Indexed by key column and then by shard, so that an edge can be followed from either end.
    /// Each is built on first use.
    fragments: Box<[Box<[OnceLock<RelationFragment>]>]>,
}

/// What the planner knows of a column.
pub(crate) struct ColumnStatistics {
    pub distinct: usize,
    pub is_all_numbers: bool,
    /// The values that fill a large share of the rows, with their counts.
    common: Vec<(Cell, usize)>,
}

/// The rows whose value in one column is a vertex of one shard, sorted by that value.
pub(crate) struct RelationFragment {
    pub columns: Vec<Arc<[Cell]>>,
    pub rows: usize,
    key: usize,
    /// The hash index on the key column. It is built on first use.
    index: OnceLock<HashTable<IndexEntry>>,
    /// The cache of [`RelationFragment::align`], keyed by the address of the source column.
    aligned: Mutex<HashMap<usize, AlignedColumn>>,
}

/// The range of rows that have one vertex as their key.
struct IndexEntry {
    vertex: Cell,
    start: u32,
    end: u32,
}

struct AlignedColumn {
    values: Arc<[Cell]>,
    /// Keeps the source column alive, so that no other column can get its address.
    _source: Arc<[Cell]>,
}

fn sort_rows(cells: &mut Vec<Cell>, arity: usize) {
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
    /// Sorts the rows in `cells` and removes duplicates. `arity` must be at least 1.
    pub(crate) fn new(arity: usize, mut cells: Vec<Cell>, shards: usize) -> Relation {
        sort_rows(&mut cells, arity);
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

    pub(crate) fn statistics(&self, column: usize) -> &ColumnStatistics {
        self.statistics[column].get_or_init(|| {
            let mut values: Vec<Cell> = self.rows().map(|row| row[column]).collect();
            values.sort_unstable();
            let runs = || values.chunk_by(Cell::eq);
            ColumnStatistics {
                distinct: runs().count(),
                is_all_numbers: values.iter().all(|cell| cell.is_number()),
                common: runs()
                    .filter(|run| run.len() * COMMON_VALUE_RATIO > self.rows)
                    .map(|run| (run[0], run.len()))
                    .collect(),
            }
        })
    }

    /// Whether no value occurs twice in the column.
    pub(crate) fn is_key(&self, column: usize) -> bool {
        self.statistics(column).distinct == self.rows
    }

    /// Estimates the share of the rows that have `value` in the column. `None` stands for a value
    /// that is not known until the query runs.
    pub(crate) fn selectivity(&self, column: usize, value: Option<Cell>) -> f64 {
        let ColumnStatistics { distinct, common, .. } = self.statistics(column);
        let share = |rows: usize, values: usize| {
            rows as f64 / values.max(1) as f64 / self.rows.max(1) as f64
        };
        let Some(value) = value else { return share(self.rows, *distinct) };
        if let Some((_, count)) = common.iter().find(|(known, _)| *known == value) {
            return share(*count, 1);
        }
        // The other values are assumed to share the other rows evenly.
        let common_rows: usize = common.iter().map(|(_, count)| count).sum();
        share(self.rows - common_rows, distinct - common.len())
    }

    /// The rows whose value in the column `key` belongs to `shard`.
    pub(crate) fn fragment(
        &self,
        key: usize,
        shard: usize,
        placement: &Placement,
    ) -> &RelationFragment {
        self.fragments[key][shard].get_or_init(|| self.build_fragment(key, shard, placement))
    }

    fn build_fragment(&self, key: usize, shard: usize, placement: &Placement) -> RelationFragment {
        // Rows are sorted by the key, and then by the other columns in their order.
        let mut sort_order = vec![key];
        sort_order.extend((0..self.arity).filter(|column| *column != key));
        let mut cells = Vec::new();
        for row in self.rows() {
            if placement.shard_of(row[key]) == shard {
                cells.extend(sort_order.iter().map(|column| row[*column]));
            }
        }
        sort_rows(&mut cells, self.arity);
        let mut columns = Vec::with_capacity(self.arity);
        for column in 0..self.arity {
            let offset = sort_order.iter().position(|other| *other == column).unwrap_or_default();
            columns.push(cells.iter().skip(offset).step_by(self.arity).copied().collect());
        }
        RelationFragment {
            columns,
            rows: cells.len() / self.arity,
            key,
            index: OnceLock::new(),
            aligned: Mutex::default(),
        }
    }
}

impl RelationFragment {
    /// The rows that are the edges at a vertex.
    #[inline]
    pub(crate) fn edges_at(&self, vertex: Cell) -> Range<usize> {
        let index = self.index.get_or_init(|| self.build_index());
        match index.find(vertex.hash(), |entry| entry.vertex == vertex) {
            Some(entry) => entry.start as usize..entry.end as usize,
            None => 0..0,
        }
    }

    fn build_index(&self) -> HashTable<IndexEntry> {
        let mut index = HashTable::new();
        let mut start = 0;
        for run in self.columns[self.key].chunk_by(Cell::eq) {
            let end = start + run.len() as u32;
            let entry = IndexEntry { vertex: run[0], start, end };
            index.insert_unique(run[0].hash(), entry, |entry| entry.vertex.hash());
            start = end;
        }
        index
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
        let count = cells[first..].iter().take_while(|cell| **cell == value).count();
        let start = edges.start + first;
        start..start + count
    }

    /// A column that holds, for each of these rows, the value that `other` gives its vertex. Both
    /// fragments must be keyed by their first column, and `other` must have at most one value for
    /// a vertex.
    pub(crate) fn align(&self, other: &RelationFragment) -> Arc<[Cell]> {
        let source = &other.columns[1];
        let mut cache = self.aligned.lock().unwrap_or_else(PoisonError::into_inner);
        if cache.len() > MAX_ALIGNED_COLUMNS {
            cache.clear();
        }
        let column = cache.entry(source.as_ptr() as usize).or_insert_with(|| AlignedColumn {
            values: self.merge_join(other),
            _source: source.clone(),
        });
        column.values.clone()
    }

    /// A left merge join on the first column. A vertex that `other` lacks gets [`Cell::ABSENT`].
    fn merge_join(&self, other: &RelationFragment) -> Arc<[Cell]> {
        let keys = &other.columns[0];
        let values = &other.columns[1];
        if self.columns[0] == *keys {
            return values.clone();
        }
        let mut at = 0;
        let value_of = |vertex: &Cell| {
            at += keys[at..].iter().take_while(|key| *key < vertex).count();
            if keys.get(at) == Some(vertex) { values[at] } else { Cell::ABSENT }
        };
        self.columns[0].iter().map(value_of).collect()
    }
}

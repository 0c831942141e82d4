//! The exchange operator: buffers a shard's outgoing rows by step and by destination shard.

use super::rows::Rows;
use crate::query::graph::{Cell, Placement};
use crate::query::plan::{Distribution, Plan, StepId};

/// In `Exchange::buffer_numbers`, marks a step and a shard that have no buffer yet.
const NO_BUFFER: u32 = 0;

/// The output buffers of one shard.
pub(super) struct Exchange<'a> {
    plan: &'a Plan,
    placement: &'a Placement,
    shard: usize,
    /// For each step and shard, the position in `buffers`, counted from 1. Most never need one.
    buffer_numbers: Vec<u32>,
    buffers: Vec<OutputBuffer>,
    /// The numbers of the buffers that hold rows.
    filled: Vec<u32>,
    /// The rows that were added since the last flush.
    pub buffered_rows: usize,
}

struct OutputBuffer {
    step: StepId,
    shard: usize,
    rows: Rows,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(plan: &'a Plan, placement: &'a Placement, shard: usize) -> Self {
        Self {
            plan,
            placement,
            shard,
            buffer_numbers: vec![NO_BUFFER; plan.steps.len() * placement.shards],
            buffers: Vec::new(),
            filled: Vec::new(),
            buffered_rows: 0,
        }
    }

    /// Counts `rows` more rows for a step on a shard. The caller must append their cells.
    #[inline]
    fn buffer_for(&mut self, step: StepId, shard: usize, rows: usize) -> &mut Vec<Cell> {
        let number = &mut self.buffer_numbers[step * self.placement.shards + shard];
        if *number == NO_BUFFER {
            self.buffers.push(OutputBuffer { step, shard, rows: Rows::default() });
            *number = self.buffers.len() as u32;
        }
        let buffer = &mut self.buffers[*number as usize - 1].rows;
        if buffer.len == 0 && rows > 0 {
            self.filled.push(*number);
        }
        self.buffered_rows += rows;
        buffer.len += rows;
        &mut buffer.cells
    }

    /// Counts `rows` more rows for a step on this shard. The caller must append their cells.
    pub(super) fn local_buffer_for(&mut self, step: StepId, rows: usize) -> &mut Vec<Cell> {
        self.buffer_for(step, self.shard, rows)
    }

    /// Buffers one row for each shard that must get it. `cell` gives the cell at each position.
    #[inline]
    fn route(&mut self, to: StepId, cell: impl Fn(usize) -> Cell) {
        let step = &self.plan.steps[to];
        let only = |shard| shard..shard + 1;
        let shards = if self.placement.shards == 1 {
            only(0)
        } else {
            match step.distribution {
                Distribution::Local => only(self.shard),
                Distribution::Broadcast => 0..self.placement.shards,
                Distribution::OwnerOfCell(position) => {
                    only(self.placement.shard_of(cell(position)))
                }
                Distribution::OwnerOf(vertex) => only(self.placement.shard_of(vertex)),
            }
        };
        for shard in shards {
            let cells = self.buffer_for(to, shard, 1);
            for position in 0..step.inputs.len() {
                cells.push(cell(position));
            }
        }
    }

    /// Sends a row made of the frame's slots that the step takes, if there is a step.
    #[inline]
    pub(super) fn send_frame(&mut self, to: Option<StepId>, frame: &[Cell]) {
        if let Some(to) = to {
            let inputs = &self.plan.steps[to].inputs;
            self.route(to, |position| frame[inputs[position]]);
        }
    }

    /// Sends a row as it is.
    #[inline]
    pub(super) fn send_row(&mut self, to: StepId, row: &[Cell]) {
        self.route(to, |position| row[position]);
    }

    /// Empties the buffers. `deliver` gets the step, the shard and the rows of each.
    pub(super) fn flush(&mut self, mut deliver: impl FnMut(StepId, usize, Rows)) {
        self.buffered_rows = 0;
        for number in self.filled.drain(..) {
            let OutputBuffer { step, shard, rows } = &mut self.buffers[number as usize - 1];
            // The next packet will probably have about the same size.
            let empty = Rows { cells: Vec::with_capacity(rows.cells.len()), len: 0 };
            deliver(*step, *shard, std::mem::replace(rows, empty));
        }
    }
}

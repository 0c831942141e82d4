//! Sorts a shard's outgoing rows by step and by the shard that they are for.

use super::rows::Rows;
use crate::graph::{Cell, Placement};
use crate::plan::{Plan, Site, StepId};

pub(super) struct Post<'a> {
    plan: &'a Plan,
    placement: &'a Placement,
    shard: usize,
    /// By step and then by shard.
    bags: Vec<Rows>,
    /// The steps that have rows in their bags.
    used: Vec<StepId>,
    is_used: Vec<bool>,
    /// Rows added since the bags were last emptied.
    pub count: usize,
}

impl<'a> Post<'a> {
    pub(super) fn new(plan: &'a Plan, placement: &'a Placement, shard: usize) -> Self {
        let (bags, is_used) = (
            vec![Rows::default(); plan.steps.len() * placement.shards],
            vec![false; plan.steps.len()],
        );
        Self { plan, placement, shard, bags, used: Vec::new(), is_used, count: 0 }
    }

    /// The bag of a step on a shard, to add this many rows to.
    #[inline]
    fn bag(&mut self, to: StepId, shard: usize, rows: usize) -> &mut Rows {
        if !std::mem::replace(&mut self.is_used[to], true) {
            self.used.push(to);
        }
        self.count += rows;
        let bag = &mut self.bags[to * self.placement.shards + shard];
        bag.len += rows;
        bag
    }

    /// For a step that takes its rows where they are: where to write the cells of this many.
    pub(super) fn local_cells(&mut self, to: StepId, rows: usize) -> &mut Vec<Cell> {
        &mut self.bag(to, self.shard, rows).cells
    }

    #[inline]
    fn route(&mut self, to: StepId, cell: impl Fn(usize) -> Cell) {
        let step = &self.plan.steps[to];
        let one = |shard| shard..shard + 1;
        let shards = match step.site {
            _ if self.placement.shards == 1 => one(0),
            Site::Sender => one(self.shard),
            Site::Everyone => 0..self.placement.shards,
            Site::OwnerOfCell(position) => one(self.placement.shard_of(cell(position))),
            Site::OwnerOf(vertex) => one(self.placement.shard_of(vertex)),
        };
        for shard in shards {
            let cells = &mut self.bag(to, shard, 1).cells;
            (0..step.inputs.len()).for_each(|position| cells.push(cell(position)));
        }
    }

    /// Sends the variables that the step takes.
    #[inline]
    pub(super) fn send_frame(&mut self, to: Option<StepId>, frame: &[Cell]) {
        if let Some(to) = to {
            let inputs = &self.plan.steps[to].inputs;
            self.route(to, |position| frame[inputs[position]]);
        }
    }

    #[inline]
    pub(super) fn send_row(&mut self, to: StepId, row: &[Cell]) {
        self.route(to, |position| row[position]);
    }

    /// Each step, shard and rows.
    pub(super) fn empty(&mut self, mut deliver: impl FnMut(StepId, usize, Rows)) {
        self.count = 0;
        for step in self.used.drain(..) {
            self.is_used[step] = false;
            for (shard, bag) in self.bags[step * self.placement.shards..][..self.placement.shards]
                .iter_mut()
                .enumerate()
            {
                if bag.len > 0 {
                    // The next bag will most likely be as full.
                    let next = Rows { cells: Vec::with_capacity(bag.cells.len()), len: 0 };
                    deliver(step, shard, std::mem::replace(bag, next));
                }
            }
        }
    }
}

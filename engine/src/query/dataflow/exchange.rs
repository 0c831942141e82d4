//! Sorts a shard's outgoing rows by step and by the shard that they are for.

use super::rows::Rows;
use crate::query::graph::{Cell, Placement};
use crate::query::plan::{Plan, Site, StepId};

pub(super) struct Exchange<'a> {
    plan: &'a Plan,
    placement: &'a Placement,
    shard: usize,
    /// By step and then by shard: where its bag is, counted from 1. Most pairs never need one.
    places: Vec<u32>,
    bags: Vec<(StepId, usize, Rows)>,
    /// The bags that have rows in them.
    used: Vec<u32>,
    /// Rows added since the bags were last emptied.
    pub count: usize,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(plan: &'a Plan, placement: &'a Placement, shard: usize) -> Self {
        let places = vec![0; plan.steps.len() * placement.shards];
        Self { plan, placement, shard, places, bags: Vec::new(), used: Vec::new(), count: 0 }
    }

    /// The bag of a step on a shard, to add this many rows to.
    #[inline]
    fn bag(&mut self, to: StepId, shard: usize, rows: usize) -> &mut Rows {
        let place = &mut self.places[to * self.placement.shards + shard];
        if *place == 0 {
            self.bags.push((to, shard, Rows::default()));
            *place = self.bags.len() as u32;
        }
        let bag = &mut self.bags[*place as usize - 1].2;
        if bag.len == 0 && rows > 0 {
            self.used.push(*place);
        }
        self.count += rows;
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
        for place in self.used.drain(..) {
            let (step, shard, bag) = &mut self.bags[place as usize - 1];
            // The next bag will most likely be as full.
            let next = Rows { cells: Vec::with_capacity(bag.cells.len()), len: 0 };
            deliver(*step, *shard, std::mem::replace(bag, next));
        }
    }
}

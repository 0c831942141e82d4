//! Tabling (memoisation) of calls and products. Each key is solved once, and each of its answers is
//! joined once with each row that waits for it. So recursion ends, even on cyclic data or with left
//! recursion.

use std::collections::VecDeque;

use super::context::is_slice_over;
use super::rows::{RowSet, Rows};
use super::worker::{QueryWorker, StepState};
use crate::query::graph::Cell;
use crate::query::plan::{StepId, TableJoin, TablePlanId};

// These estimate the memory that the lists below take, with their spare capacity.
const ANSWER_LIST_BYTES: usize = 40;
const ANSWER_NUMBER_BYTES: usize = 6;
const CONSUMER_LIST_BYTES: usize = 64;
const CONSUMER_BYTES: usize = 12;

/// One shard's part of a table.
#[derive(Default)]
pub(super) struct TableState {
    keys: RowSet,
    /// Each row is a key and its results.
    answers: RowSet,
    /// For each key, the numbers of its answers.
    answers_by_key: Vec<Vec<u32>>,
    /// Whether this is a product that has outgrown its budget. It then keeps an answer only until
    /// the rows that were already waiting have had it. Later rows solve the branch themselves.
    pub is_sequential: bool,
}

/// The rows that wait at one step for the answers of a table.
#[derive(Default)]
pub(super) struct Consumers {
    rows: Rows,
    by_key: Vec<ConsumerList>,
    /// The keys that have answers to deliver.
    ready_keys: VecDeque<u32>,
}

/// The consumers of one key.
#[derive(Default)]
struct ConsumerList {
    consumers: Vec<ConsumerRow>,
    /// The consumers before this position have had every answer.
    up_to_date: usize,
    /// Whether the key is in `ready_keys`.
    is_ready: bool,
}

struct ConsumerRow {
    /// Its number in `Consumers::rows`.
    row: u32,
    /// How many of the key's answers it has had.
    answers_seen: u32,
}

impl TableState {
    pub(super) fn bytes(&self) -> usize {
        self.keys.bytes()
            + self.answers.bytes()
            + self.answers_by_key.capacity() * ANSWER_LIST_BYTES
            + self.answers.rows.len * ANSWER_NUMBER_BYTES
    }

    /// Returns the key's number, and whether it is new.
    fn insert_key(&mut self, key: &[Cell]) -> (usize, bool) {
        let (number, is_new) = self.keys.insert(key);
        if is_new {
            self.answers_by_key.push(Vec::new());
        }
        (number, is_new)
    }
}

impl Consumers {
    pub(super) fn bytes(&self) -> usize {
        self.rows.bytes()
            + self.rows.len * CONSUMER_BYTES
            + self.by_key.capacity() * CONSUMER_LIST_BYTES
    }

    /// Whether some row has not had all the answers that are known for its key.
    #[inline]
    pub(super) fn has_ready_keys(&self) -> bool {
        !self.ready_keys.is_empty()
    }

    fn mark_ready(&mut self, key: usize) {
        let list = &mut self.by_key[key];
        if !list.is_ready {
            list.is_ready = true;
            self.ready_keys.push_back(key as u32);
        }
    }
}

impl QueryWorker<'_> {
    /// Starts solving a key, unless that has started already. Returns the key's number, or `None`
    /// if the table is a product that takes no more keys.
    pub(super) fn start_call(&mut self, table: TablePlanId, key: &[Cell]) -> Option<usize> {
        let state = &mut self.tables[table];
        if state.is_sequential {
            return None;
        }
        let (number, is_new) = state.insert_key(key);
        if is_new {
            self.exchange.send_row(self.context.plan.tables[table].entry, key);
        }
        Some(number)
    }

    /// Makes the row wait for the answers of the key that it starts with.
    pub(super) fn add_consumer(&mut self, id: StepId, join: &TableJoin, row: &[Cell]) {
        let key_width = self.context.plan.tables[join.table].key_width;
        let Some(key) = self.start_call(join.table, &row[..key_width]) else {
            self.exchange.send_frame(join.sequential, &self.frame.cells);
            return;
        };
        let StepState::Consumers(consumers) = &mut self.states[id] else { return };
        if consumers.by_key.len() <= key {
            consumers.by_key.resize_with(key + 1, ConsumerList::default);
        }
        let consumer = ConsumerRow { row: consumers.rows.len as u32, answers_seen: 0 };
        consumers.by_key[key].consumers.push(consumer);
        consumers.rows.push(row);
        if !self.tables[join.table].answers_by_key[key].is_empty() {
            consumers.mark_ready(key);
        }
    }

    /// Stores an answer if it is new, and marks its key as ready at each step that waits for it.
    pub(super) fn add_answer(&mut self, table: TablePlanId, row: &[Cell]) {
        let planned = &self.context.plan.tables[table];
        let state = &mut self.tables[table];
        let (answer, is_new) = state.answers.insert(row);
        if !is_new {
            return;
        }
        // For a broadcast call, an answer can arrive before the row that waits for it.
        let (key, _) = state.insert_key(&row[..planned.key_width]);
        state.answers_by_key[key].push(answer as u32);
        for step in &planned.consumers {
            if let StepState::Consumers(consumers) = &mut self.states[*step]
                && let Some(list) = consumers.by_key.get_mut(key)
                && !list.consumers.is_empty()
            {
                list.up_to_date = 0;
                consumers.mark_ready(key);
            }
        }
    }

    /// Joins waiting rows with the answers that they have not had, until the time slice is over.
    pub(super) fn deliver_answers(&mut self, id: StepId, join: &TableJoin) {
        let step = &self.context.plan.steps[id];
        let planned = &self.context.plan.tables[join.table];
        let answer_width = planned.key_width + planned.result_width;
        let table = &self.tables[join.table];
        let StepState::Consumers(Consumers { rows, by_key, ready_keys }) = &mut self.states[id]
        else {
            return;
        };
        while let Some(&key) = ready_keys.front() {
            let list = &mut by_key[key as usize];
            let answers = &table.answers_by_key[key as usize];
            while let Some(consumer) = list.consumers.get_mut(list.up_to_date) {
                self.frame.load(&step.inputs, rows.row(consumer.row as usize, step.inputs.len()));
                for answer in &answers[consumer.answers_seen as usize..] {
                    if is_slice_over(self.exchange.buffered_rows, self.rows_examined) {
                        return;
                    }
                    let answer = table.answers.rows.row(*answer as usize, answer_width);
                    let mut results = join.results.iter().zip(&answer[planned.key_width..]);
                    if results.all(|(pattern, cell)| self.frame.matches(pattern, *cell)) {
                        self.exchange.send_frame(step.next, &self.frame.cells);
                    }
                    consumer.answers_seen += 1;
                    self.rows_examined += 1;
                }
                list.up_to_date += 1;
            }
            list.is_ready = false;
            ready_keys.pop_front();
        }
    }

    /// Makes a product sequential if it has outgrown its memory budget.
    pub(super) fn check_product_budget(&mut self, table: TablePlanId) {
        let planned = &self.context.plan.tables[table];
        let state = &mut self.tables[table];
        if planned.is_product
            && let [step] = planned.consumers[..]
            && let StepState::Consumers(consumers) = &self.states[step]
            && state.bytes() + consumers.bytes() > self.context.limits.product_bytes
        {
            state.is_sequential = true;
        }
    }

    /// Returns whether the table can take more answers now. A product that is over its budget first
    /// has to deliver the answers that it has, and then it drops them.
    pub(super) fn make_room_for_answers(&mut self, table: TablePlanId) -> bool {
        self.check_product_budget(table);
        let planned = &self.context.plan.tables[table];
        let state = &mut self.tables[table];
        if !state.is_sequential {
            return true;
        }
        let StepState::Consumers(consumers) = &mut self.states[planned.consumers[0]] else {
            return true;
        };
        if consumers.has_ready_keys() {
            return false;
        }
        let dropped = std::mem::take(&mut state.answers).rows;
        for number in 0..dropped.len {
            let row = dropped.row(number, planned.key_width + planned.result_width);
            let Some(key) = state.keys.find(&row[..planned.key_width]) else { continue };
            let key_answers = std::mem::take(&mut state.answers_by_key[key]);
            if !key_answers.is_empty()
                && let Some(list) = consumers.by_key.get_mut(key)
            {
                for consumer in &mut list.consumers {
                    consumer.answers_seen = 0;
                }
            }
        }
        true
    }
}

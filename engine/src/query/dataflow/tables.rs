//! Calls and products. Each key is solved once, and each of its answers meets each row that waits
//! for it once. So recursion ends, on cycles and on the left.

use std::collections::VecDeque;

use super::rows::{RowSet, Rows};
use super::worker::{SLICE_ROWS, State, Worker};
use crate::query::graph::Cell;
use crate::query::plan::{Await, StepId};

/// One shard's part of a table.
#[derive(Default)]
pub(super) struct TableState {
    keys: RowSet,
    /// Each is a key and its results.
    answers: RowSet,
    /// By key: the numbers of its answers.
    answers_of: Vec<Vec<u32>>,
    /// The product has outgrown its budget. It keeps an answer only until the rows that were
    /// already waiting have had it, and later rows solve the branch for themselves.
    pub is_sequential: bool,
}

/// The rows that wait at one step.
#[derive(Default)]
pub(super) struct Waiting {
    rows: Rows,
    /// By key.
    queues: Vec<Queue>,
    /// The keys that have something to deliver.
    pub due: VecDeque<u32>,
}

#[derive(Default)]
struct Queue {
    /// Each row's number, and how many of the key's answers it has had.
    waiters: Vec<(u32, u32)>,
    /// The waiters before this have had every answer.
    served: usize,
    is_due: bool,
}

impl TableState {
    pub(super) fn bytes(&self) -> usize {
        self.keys.bytes()
            + self.answers.bytes()
            + self.answers_of.capacity() * 40
            + self.answers.rows.len * 6
    }

    fn key_number(&mut self, key: &[Cell]) -> (usize, bool) {
        let (number, is_new) = self.keys.insert(key);
        if is_new {
            self.answers_of.push(Vec::new());
        }
        (number, is_new)
    }
}

impl Waiting {
    pub(super) fn bytes(&self) -> usize {
        self.rows.bytes() + self.rows.len * 12 + self.queues.capacity() * 64
    }

    fn wake(&mut self, key: usize) {
        if !std::mem::replace(&mut self.queues[key].is_due, true) {
            self.due.push_back(key as u32);
        }
    }
}

impl Worker<'_> {
    /// Returns the key's number, unless the table takes no more.
    pub(super) fn start(&mut self, table: usize, key: &[Cell]) -> Option<usize> {
        let state = &mut self.tables[table];
        if state.is_sequential {
            return None;
        }
        let (number, is_new) = state.key_number(key);
        if is_new {
            self.post.send_row(self.shared.plan.tables[table].entry, key);
        }
        Some(number)
    }

    pub(super) fn wait(&mut self, id: StepId, step: &Await, row: &[Cell]) {
        let Some(key) =
            self.start(step.table, &row[..self.shared.plan.tables[step.table].key_width])
        else {
            return self.post.send_frame(step.sequential, &self.frame.cells);
        };
        let State::Waiting(waiting) = &mut self.states[id] else { return };
        if waiting.queues.len() <= key {
            waiting.queues.resize_with(key + 1, Queue::default);
        }
        waiting.queues[key].waiters.push((waiting.rows.len as u32, 0));
        waiting.rows.push(row);
        if !self.tables[step.table].answers_of[key].is_empty() {
            waiting.wake(key);
        }
    }

    pub(super) fn answer(&mut self, table: usize, row: &[Cell]) {
        let (declared, state) = (&self.shared.plan.tables[table], &mut self.tables[table]);
        let (answer, true) = state.answers.insert(row) else { return };
        // In a spread table, an answer can come before the row that waits for it.
        let (key, _) = state.key_number(&row[..declared.key_width]);
        state.answers_of[key].push(answer as u32);
        for step in &declared.awaiting {
            if let State::Waiting(waiting) = &mut self.states[*step]
                && let Some(queue) =
                    waiting.queues.get_mut(key).filter(|queue| !queue.waiters.is_empty())
            {
                queue.served = 0;
                waiting.wake(key);
            }
        }
    }

    /// Gives waiting rows the answers that they have not had.
    pub(super) fn deliver(&mut self, id: StepId, step: &Await) {
        let plan = self.shared.plan;
        let (declared, table, inputs) =
            (&plan.tables[step.table], &self.tables[step.table], &plan.steps[id].inputs);
        let State::Waiting(Waiting { rows, queues, due }) = &mut self.states[id] else { return };
        while let Some(key) = due.front().map(|key| *key as usize) {
            let (queue, answers) = (&mut queues[key], &table.answers_of[key]);
            while let Some((row, had)) = queue.waiters.get_mut(queue.served) {
                self.frame.load(inputs, rows.row(*row as usize, inputs.len()));
                for answer in &answers[*had as usize..] {
                    if self.post.count >= SLICE_ROWS || self.effort >= 16 * SLICE_ROWS {
                        return;
                    }
                    let answer = table
                        .answers
                        .rows
                        .row(*answer as usize, declared.key_width + declared.result_width);
                    if step
                        .results
                        .iter()
                        .zip(&answer[declared.key_width..])
                        .all(|(result, cell)| self.frame.matches(result, *cell))
                    {
                        self.post.send_frame(plan.steps[id].next, &self.frame.cells);
                    }
                    *had += 1;
                    self.effort += 1;
                }
                queue.served += 1;
            }
            queue.is_due = false;
            due.pop_front();
        }
    }

    pub(super) fn check_budget(&mut self, table: usize) {
        let (declared, state) = (&self.shared.plan.tables[table], &mut self.tables[table]);
        if let (true, [step]) = (declared.is_product, &declared.awaiting[..])
            && let State::Waiting(waiting) = &self.states[*step]
        {
            state.is_sequential |=
                state.bytes() + waiting.bytes() > self.shared.limits.product_bytes;
        }
    }

    /// Whether a table can take more answers now. A product over its budget first has to hand on
    /// those that it has, and then drops them.
    pub(super) fn make_room(&mut self, table: usize) -> bool {
        self.check_budget(table);
        let (declared, state) = (&self.shared.plan.tables[table], &mut self.tables[table]);
        let (true, State::Waiting(waiting)) =
            (state.is_sequential, &mut self.states[declared.awaiting[0]])
        else {
            return true;
        };
        if !waiting.due.is_empty() {
            return false;
        }
        let answers = std::mem::take(&mut state.answers).rows;
        for number in 0..answers.len {
            let row = answers.row(number, declared.key_width + declared.result_width);
            if let Some(key) = state.keys.find(&row[..declared.key_width])
                && !std::mem::take(&mut state.answers_of[key]).is_empty()
            {
                waiting
                    .queues
                    .get_mut(key)
                    .into_iter()
                    .flat_map(|queue| &mut queue.waiters)
                    .for_each(|(_, had)| *had = 0);
            }
        }
        true
    }
}

//! Prints answers: sorted if the query is quick and has few, and otherwise as they come.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use knomes_rules::Term;

use crate::runtime::answers;

/// The answers that come before the first flush are sorted.
const FLUSH_INTERVAL: Duration = Duration::from_millis(250);
const MAX_SORTED_ANSWERS: usize = 10_000;
const MAX_BUFFER_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) enum AnswerFormat {
    Text,
    Json,
}

/// Buffers answers for standard output. The query's thread and a timer thread share it.
pub(super) struct AnswerPrinter<'a>(Mutex<AnswerBuffer<'a>>);

struct AnswerBuffer<'a> {
    variable_names: Vec<&'a str>,
    format: AnswerFormat,
    /// The first answers, which wait to be sorted. It is `None` once they have been printed.
    to_sort: Option<Vec<Vec<Term>>>,
    text: String,
    /// The first error in writing. Nothing is written after it.
    error: Option<io::Error>,
}

impl<'a> AnswerPrinter<'a> {
    pub(super) fn new(variable_names: Vec<&'a str>, format: AnswerFormat) -> AnswerPrinter<'a> {
        AnswerPrinter(Mutex::new(AnswerBuffer {
            variable_names,
            format,
            to_sort: Some(Vec::new()),
            text: String::new(),
            error: None,
        }))
    }

    /// Runs `work`, and flushes regularly meanwhile, so that a slow query shows its answers early.
    pub(super) fn flush_during<T>(&self, work: impl FnOnce() -> T) -> T {
        let (running, ended) = mpsc::sync_channel::<()>(0);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(FLUSH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    self.buffer().flush();
                }
            });
            // The timer thread ends when this is dropped.
            let _running = running;
            work()
        })
    }

    /// Adds an answer. Returns false if standard output can no longer be written.
    pub(super) fn add(&self, answer: &[Term]) -> bool {
        let mut buffer = self.buffer();
        match &mut buffer.to_sort {
            Some(to_sort) => to_sort.push(answer.to_vec()),
            None => buffer.append_line(answer),
        }
        if buffer.is_full() {
            buffer.flush();
        }
        buffer.error.is_none()
    }

    /// Prints the remaining answers, and returns the first error in writing.
    pub(super) fn finish(self) -> io::Result<()> {
        let mut buffer = self.buffer();
        buffer.flush();
        match buffer.error.take() {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    fn buffer(&self) -> MutexGuard<'_, AnswerBuffer<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AnswerBuffer<'_> {
    fn is_full(&self) -> bool {
        self.text.len() >= MAX_BUFFER_BYTES
            || self.to_sort.as_ref().is_some_and(|answers| answers.len() > MAX_SORTED_ANSWERS)
    }

    fn append_line(&mut self, answer: &[Term]) {
        match self.format {
            AnswerFormat::Text => answers::write_text(&self.variable_names, answer, &mut self.text),
            AnswerFormat::Json => answers::write_json(&self.variable_names, answer, &mut self.text),
        }
        self.text.push('\n');
    }

    fn flush(&mut self) {
        if let Some(mut answers) = self.to_sort.take_if(|answers| !answers.is_empty()) {
            answers.sort_unstable();
            for answer in &answers {
                self.append_line(answer);
            }
        }
        if self.error.is_none() {
            self.error = io::stdout().write_all(self.text.as_bytes()).err();
        }
        self.text.clear();
    }
}

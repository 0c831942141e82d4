//! Keeps the details of payloads that were read only in part, until the caller logs them.

use crate::cause::excerpt;

/// Later problems are only counted, as malformed messages.
const MAX_PROBLEMS: usize = 10;
const MAX_TOPIC_CHARS: usize = 200;

/// The first problems since the rules were loaded.
#[derive(Default)]
pub(crate) struct PayloadProblems {
    /// All that have been kept, so that none is told twice.
    known: Vec<String>,
    untold: Vec<String>,
}

impl PayloadProblems {
    pub(crate) fn add(&mut self, topic: &str, problem: String) {
        if self.known.len() < MAX_PROBLEMS && !self.known.contains(&problem) {
            self.untold.push(format!("on \"{}\", {problem}", excerpt(topic, MAX_TOPIC_CHARS)));
            self.known.push(problem);
        }
    }

    pub(crate) fn take(&mut self) -> Vec<String> {
        std::mem::take(&mut self.untold)
    }
}

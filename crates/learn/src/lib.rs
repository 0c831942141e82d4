//! Specification mining: drafts rules from recordings of healthy traffic.
//!
//! `docs/learning.md` describes the method. The recordings are read in several passes, so that
//! memory does not grow with their length:
//!
//! 1. `topics` finds the units and channels.
//! 2. `statistics` summarises each channel's values and timing. `signals` and `value_rules` use
//!    them.
//! 3. `precedence` counts which signal follows which. `groups` and `scripts` use the counts.
//! 4. `backtest` replays the recordings through the draft, and removes the rules that raise alerts.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]

mod backtest;
mod corpus;
mod draft;
mod edge_file;
mod emit;
mod field_stats;
mod graph;
mod groups;
mod key_levels;
mod names;
mod new_topics;
mod percent;
mod precedence;
mod rounding;
mod scripts;
mod signals;
mod significance;
mod statistics;
mod topics;
mod value_rules;

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use anyhow::Result;
use knomes_logging::warn;
use knomes_recording::ColumnNames;

use crate::corpus::Corpus;
use crate::draft::Draft;
use crate::edge_file::EdgeFile;
use crate::graph::CausalGraph;
use crate::significance::UnitEvidence;
use crate::statistics::Statistics;
use crate::topics::TopicModel;

/// No rule is drafted from fewer cases than this.
const MIN_SUPPORT: u64 = 5;

/// Returns the text of a rule file for these recordings. Warnings go to standard error.
///
/// `graph` is a CSV file of edges from cause to effect, from which the chains are drafted.
#[doc(hidden)]
pub fn learn(
    recordings: &[PathBuf],
    graph: Option<&Path>,
    columns: &ColumnNames,
) -> Result<String> {
    let edge_file = graph.map(EdgeFile::read).transpose()?;
    let mut corpus = Corpus::open(recordings, columns)?;
    let model = TopicModel::infer(&mut corpus)?;
    let graph = match &edge_file {
        Some(file) => CausalGraph::new(file, &model)?,
        None => CausalGraph::default(),
    };
    let statistics = Statistics::collect(&mut corpus, &model)?;

    let mut draft = Draft::new(&model, &graph);
    let signals = signals::infer(&model, &statistics, &mut draft.names);
    for matrix in &precedence::count(&mut corpus, &model, &statistics, &signals)? {
        let evidence = UnitEvidence { signals: &signals, matrix };
        let followers = groups::add_rules(&mut draft, &evidence);
        scripts::add_rules(&mut draft, &evidence, &followers);
    }
    value_rules::add_rules(&mut draft, &statistics, &corpus.size);
    backtest::prune(&mut draft, &mut corpus)?;

    let size = corpus.close();
    for warning in draft.warnings(&size) {
        warn(warning);
    }
    Ok(draft.text(&size))
}

//! `knomes learn`. `docs/learning.md` has the method.
//!
//! The recordings are read once for the shapes of their topics, once for their values, once for
//! what follows what, and then once for each trial. Nothing grows with their length.

mod draft;
mod following;
mod graph;
mod names;
mod new_topics;
mod rounding;
mod sequences;
mod shapes;
mod signals;
mod study;
mod traffic;
mod trial;
mod value_rules;
mod values;
mod writing;

use std::path::{Path, PathBuf};

use anyhow::Result;
use draft::Draft;
use following::Following;
use graph::Graph;
use shapes::Plant;
use study::Study;
use traffic::Traffic;

use knomes_logging::warn;
use knomes_recording::ColumnNames;

/// Nothing is concluded from fewer cases.
const MIN_SUPPORT: u64 = 5;

pub fn learn(
    recordings: &[PathBuf],
    graph: Option<&Path>,
    columns: &ColumnNames,
) -> Result<String> {
    let table = graph.map(graph::Table::read).transpose()?;
    let mut traffic = Traffic::open(recordings, columns)?;
    let plant = Plant::survey(&mut traffic)?;
    let graph = table.map(|table| Graph::new(&table, &plant)).transpose()?.unwrap_or_default();
    let study = Study::of(&mut traffic, &plant)?;
    let mut draft = Draft::new(&plant, &graph);
    let signals = signals::find(&plant, &study, &mut draft.names);
    let following = Following::observe(&mut traffic, &plant, &study, &signals)?;
    sequences::add(&mut draft, &signals, &following);
    value_rules::add(&mut draft, &study, &traffic.extent);
    trial::weed(&mut draft, &mut traffic)?;
    let extent = traffic.close();
    draft.doubts(&extent).iter().for_each(warn);
    Ok(draft.text(&extent))
}

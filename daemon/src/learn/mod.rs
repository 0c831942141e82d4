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

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use draft::Draft;
use following::Following;
use graph::Graph;
use shapes::Plant;
use study::Study;
use traffic::Traffic;

use crate::recording::ColumnNames;
use crate::warnings::warn;

/// Nothing is concluded from fewer cases.
const MIN_SUPPORT: u64 = 5;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Healthy traffic, as JSON Lines or CSV; `-` is standard input
    #[arg(required = true, value_name = "RECORDING")]
    recordings: Vec<PathBuf>,
    /// A CSV file of edges from cause to effect, to draft chains from
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    #[command(flatten)]
    columns: ColumnNames,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let table = arguments.graph.as_deref().map(graph::Table::read).transpose()?;
    let mut traffic = Traffic::open(&arguments.recordings, &arguments.columns)?;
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
    Ok(std::io::stdout().write_all(draft.text(&extent).as_bytes())?)
}

//! `knomes learn`: drafts rules from recordings of healthy traffic.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use super::common::ColumnFlags;

const EXAMPLES: &str = "\
Examples:
  knomes learn healthy.jsonl > plant.rbl
  knomes learn monday.csv tuesday.csv --graph edges.csv > plant.rbl";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Healthy traffic, as JSON Lines or CSV; `-` is standard input
    #[arg(required = true, value_name = "RECORDING")]
    recordings: Vec<PathBuf>,
    /// A CSV file of edges from cause to effect, to draft chains from
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    #[command(flatten)]
    columns: ColumnFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { recordings, graph, columns } = arguments;
    let draft = knomes_learn::learn(recordings, graph.as_deref(), &columns.names())?;
    Ok(std::io::stdout().write_all(draft.as_bytes())?)
}

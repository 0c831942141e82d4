//! The arguments of `knomes replay`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use knomes_engine::{EngineError, Options, Rulebook};
use knomes_monitor::Monitor;

use crate::commands::common::ColumnFlags;
use crate::settings;

const EXAMPLES: &str = "\
Examples:
  knomes replay plant.rbl monday.jsonl
  knomes replay plant.rbl monday.jsonl --summary
  knomes replay new.rbl monday.jsonl --against old.rbl
  knomes replay plant.rbl export.csv --time-column Timestamp";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    pub kb: PathBuf,
    /// JSON Lines or CSV; `-` is standard input
    pub recording: PathBuf,
    /// Threads to spread the instances over; below the limit on instances, the alerts are the same
    #[arg(long, value_name = "N", default_value = "1", value_parser = settings::parse_shards)]
    shards: NonZeroUsize,
    /// Compare with these older rules, and print only the alerts that are added or removed
    #[arg(long, value_name = "OLD_KB")]
    pub against: Option<PathBuf>,
    /// Print counts for each rule, topics that nothing matched, and fields that no message had
    #[arg(long, conflicts_with = "against")]
    pub summary: bool,
    #[command(flatten)]
    pub columns: ColumnFlags,
}

impl Arguments {
    /// Creates a monitor for these rules, with the number of shards that was asked for.
    pub(super) fn monitor(&self, rulebook: Arc<Rulebook>) -> Result<Monitor, EngineError> {
        Monitor::new(rulebook, Options { shards: self.shards, ..Options::default() })
    }
}

//! The arguments of `knomes query`.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use knomes_engine::{Limits, Strategy};

use crate::commands::common::ColumnFlags;
use crate::settings;

const BYTES_PER_MIB: usize = 1 << 20;
/// One product of answers may use at most the memory limit divided by this.
const PRODUCT_MEMORY_DIVISOR: usize = 8;

const EXAMPLES: &str = "\
Examples:
  knomes query plant.rbl 'feeds(panel_a, Pump), not spare(Pump, _)'
  knomes query plant.rbl 'feeds(X, Y)' --json --limit 10
  knomes query plant.rbl 'feeds(X, Y), feeds(Y, Z)' --shards 4 --explain";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    pub kb: PathBuf,
    /// The goals run one after another on the same state; only the last one's answers are printed
    #[arg(required = true, value_name = "GOAL")]
    pub goals: Vec<String>,
    /// Print each answer as a JSON object
    #[arg(long)]
    pub json: bool,
    /// Stop after this many answers
    #[arg(long, value_name = "N")]
    pub limit: Option<NonZeroU64>,
    /// Print the query plan, with its estimated and actual messages, instead of the answers
    #[arg(long, conflicts_with = "json")]
    pub explain: bool,
    /// Replay this recording first, and query the state that it leaves
    #[arg(long, value_name = "FILE")]
    pub recording: Option<PathBuf>,
    /// Threads to spread the graph over
    #[arg(long, value_name = "N", default_value = "1", value_parser = settings::parse_shards)]
    pub shards: NonZeroUsize,
    /// How vertices are assigned to shards
    #[arg(long, value_enum, default_value = "auto")]
    placement: PlacementFlag,
    /// The random seed for placement by simulated annealing
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Stop a goal that takes more steps than this
    #[arg(long, value_name = "N", default_value_t = Limits::default().steps)]
    max_steps: u64,
    /// Stop a goal whose tables take more memory than this
    #[arg(long, value_name = "MIB", default_value_t = (Limits::default().memory_bytes / BYTES_PER_MIB) as u16)]
    max_memory: u16,
    #[command(flatten)]
    pub columns: ColumnFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum PlacementFlag {
    /// Annealing for up to 100,000 edges, and hashing for more
    Auto,
    Anneal,
    Hash,
}

impl Arguments {
    pub(super) fn limits(&self) -> Limits {
        let memory_bytes = usize::from(self.max_memory) * BYTES_PER_MIB;
        let product_bytes =
            Limits::default().product_bytes.min(memory_bytes / PRODUCT_MEMORY_DIVISOR);
        Limits { steps: self.max_steps, memory_bytes, product_bytes }
    }

    pub(super) fn strategy(&self) -> Strategy {
        match self.placement {
            PlacementFlag::Auto => Strategy::Auto,
            PlacementFlag::Anneal => Strategy::Anneal,
            PlacementFlag::Hash => Strategy::Hash,
        }
    }
}

//! The arguments of `knomes profile`.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::ArgGroup;

use crate::commands::common::ColumnFlags;
use crate::settings::{machines, parse_pes};

const RATE_RANGE_PER_SECOND: RangeInclusive<f64> = 1e-3..=1e12;

const EXAMPLES: &str = "\
Examples:
  knomes profile --calibrate
  knomes profile plant.rbl --recording plant.jsonl --pes 1,4,64 --rate 200000 --latency 5ms
  knomes profile plant.rbl --goal 'feeds(panel, X)' --machine lee-1988 --report timing.html";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
#[command(group(ArgGroup::new("work").args(["goal", "recording"]).requires("kb")))]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    #[arg(required_unless_present_any = ["calibrate", "show"], requires = "work")]
    pub kb: Option<PathBuf>,
    /// Predict the timing of this goal
    #[arg(long)]
    pub goal: Option<String>,
    /// Predict the timing of this recording; `-` is standard input
    #[arg(long, value_name = "FILE")]
    pub recording: Option<PathBuf>,
    /// The numbers of processing elements (PEs) to try
    #[arg(long, value_name = "N,…", value_delimiter = ',', default_value = "1,4,16,64,256,1024", value_parser = parse_pes)]
    pub pes: Vec<NonZeroUsize>,
    /// The machine to simulate: `host`, `lee-1988` or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = machines::HOST)]
    pub machine: String,
    /// Measure this computer first, and save the result as `host`
    #[arg(long)]
    pub calibrate: bool,
    /// Print the machine's profile, as a starting point for your own
    #[arg(long, conflicts_with = "kb")]
    show: bool,
    /// The messages a second to keep up with, instead of the recording's own rate
    #[arg(long, value_name = "N", requires = "recording", conflicts_with = "goal", value_parser = parse_rate)]
    pub rate: Option<f64>,
    /// The limit on the 99th percentile of latency, such as 5ms
    #[arg(long, value_name = "DURATION", requires = "recording", conflicts_with = "goal", value_parser = knomes_text::parse_seconds)]
    pub latency: Option<f64>,
    /// Print a JSON object for each number of processing elements
    #[arg(long)]
    pub json: bool,
    /// Print the answers or the alerts of the last simulation, instead of the timing
    #[arg(long, conflicts_with = "json")]
    pub results: bool,
    /// Also write an HTML page with charts
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The random seed for placement by simulated annealing
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    #[command(flatten)]
    pub columns: ColumnFlags,
}

fn parse_rate(text: &str) -> Result<f64, String> {
    match text.trim().parse() {
        Ok(rate) if RATE_RANGE_PER_SECOND.contains(&rate) => Ok(rate),
        _ => Err(format!("`{text}` is not a number of messages a second, such as 5000")),
    }
}

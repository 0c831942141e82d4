//! `knomes profile`

mod calibrate;
mod figures;
mod report;
mod samples;
mod sweep;
mod table;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ArgGroup;

use crate::commands::columns::ColumnFlags;
use crate::runtime::load;
use crate::settings::{MAX_PES, machines, parse_pes};

#[derive(clap::Args)]
#[command(group(ArgGroup::new("work").args(["goal", "recording"]).requires("kb")))]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    #[arg(required_unless_present_any = ["calibrate", "show"], requires = "work")]
    kb: Option<PathBuf>,
    /// Time this goal
    #[arg(long)]
    goal: Option<String>,
    /// Time this traffic; `-` is standard input
    #[arg(long, value_name = "FILE")]
    recording: Option<PathBuf>,
    /// The numbers of processing elements to try
    #[arg(long, value_name = "N,…", value_delimiter = ',', default_value = "1,4,16,64,256,1024", value_parser = parse_pes)]
    pes: Vec<NonZeroUsize>,
    /// `host`, `lee-1988` or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = machines::HOST)]
    machine: String,
    /// Measure this machine first, and keep the result as `host`
    #[arg(long)]
    calibrate: bool,
    /// Print the machine's profile, to start one of your own from
    #[arg(long, conflicts_with = "kb")]
    show: bool,
    /// Messages a second to keep up with, in place of the recording's own pace
    #[arg(long, value_name = "N", requires = "recording", conflicts_with = "goal", value_parser = parse_rate)]
    rate: Option<f64>,
    /// The longest 99th percentile to allow, such as 5ms
    #[arg(long, value_name = "DURATION", requires = "recording", conflicts_with = "goal", value_parser = knomes_text::parse_seconds)]
    latency: Option<f64>,
    /// Print a JSON object for each number of processing elements
    #[arg(long)]
    json: bool,
    /// Print the answers or the alerts of the last simulation, in place of the figures
    #[arg(long, conflicts_with = "json")]
    results: bool,
    /// Also write an HTML page with curves
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// For annealing
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    columns: ColumnFlags,
}

fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = text.trim().parse().ok().filter(|rate| (1e-3..=1e12).contains(rate));
    rate.ok_or_else(|| format!("`{text}` is not a number of messages a second, such as 5000"))
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let measured = arguments.calibrate.then(calibrate::run).transpose()?;
    let mut out = std::io::stdout().lock();
    let Some(kb) = &arguments.kb else {
        let text = match measured {
            Some((_, text)) => text,
            None => machines::read(&arguments.machine)?.text,
        };
        return Ok(out.write_all(text.as_bytes())?);
    };
    let machine = match measured.filter(|_| arguments.machine == machines::HOST) {
        Some((machine, _)) => machine,
        None => {
            if arguments.machine == machines::HOST && machines::saved_calibration().is_none() {
                note("`host` has the costs of another computer; --calibrate measures this one");
            }
            machines::load(&arguments.machine)?
        }
    };
    let (mut results, mut nowhere) = (std::io::BufWriter::new(&mut out), std::io::sink());
    let results: &mut dyn Write = if arguments.results { &mut results } else { &mut nowhere };
    let study = sweep::study(arguments, load::load(kb)?, &machine, results)?;
    results.flush()?;
    let mut out = std::io::stdout();
    if arguments.json {
        figures::write_json(&study, &mut out)?;
    } else if !arguments.results {
        table::write(&study, &mut out)?;
    }
    if let Some(path) = &arguments.report {
        std::fs::write(path, report::page(&study)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "note: {text}");
}

//! `knomes replay`

mod against;
mod decoding;
mod player;
mod summary;

use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

pub(crate) use decoding::Decoding;
use knomes_engine::{Engine, Options, Output};
pub(crate) use player::Player;

use crate::commands::columns::ColumnFlags;
use crate::runtime::load;
use crate::settings;
use knomes_recording::ColumnNames;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    kb: PathBuf,
    /// JSON Lines or CSV; `-` is standard input
    recording: PathBuf,
    /// Threads to spread the instances over; the alerts are the same at any number
    #[arg(long, value_name = "N", default_value = "1", value_parser = settings::parse_shards)]
    shards: NonZeroUsize,
    /// Print only the alerts that these rules add and remove, beside the older ones
    #[arg(long, value_name = "OLD_KB")]
    against: Option<PathBuf>,
    /// Print counts for each rule, topics that nothing matched, and fields that were never there
    #[arg(long, conflicts_with = "against")]
    summary: bool,
    #[command(flatten)]
    columns: ColumnFlags,
}

impl Arguments {
    fn options(&self) -> Options {
        Options { shards: self.shards, ..Options::default() }
    }
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let out = &mut BufWriter::with_capacity(64 << 10, std::io::stdout().lock());
    match &arguments.against {
        Some(old) => against::run(arguments, old, out),
        None if arguments.summary => summary::run(arguments, out),
        None => {
            let mut engine = Engine::new(load::load(&arguments.kb)?, arguments.options())?;
            play(&mut engine, &arguments.recording, &arguments.columns.names(), out)
        }
    }
}

/// Writes the alerts to `out`, and warnings to standard error.
pub(crate) fn play(
    engine: &mut Engine,
    path: &Path,
    columns: &ColumnNames,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let mut player = Player::open(engine.rulebook(), path, columns)?;
    while let Some(decoded) = player.next()? {
        let mut output = Output::default();
        engine.submit(decoded.batch, &mut output)?;
        if decoded.ends_in_pause {
            engine.finish(&mut output)?;
        }
        player.show(&output, out)?;
    }
    let mut output = Output::default();
    engine.drain(&mut output)?;
    player.show(&output, out)?;
    player.conclude()
}

//! `knomes replay`

mod decoding;
mod player;

use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

pub(crate) use decoding::Decoding;
use knomes_engine::{Engine, Options, Output};
pub(crate) use player::Player;

use crate::recording::ColumnNames;
use crate::{kb, settings};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    kb: PathBuf,
    /// JSON Lines or CSV; `-` is standard input
    recording: PathBuf,
    /// Threads to spread the instances over; the alerts are the same at any number
    #[arg(long, value_name = "N", default_value = "1", value_parser = settings::parse_shards)]
    shards: NonZeroUsize,
    #[command(flatten)]
    columns: ColumnNames,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let mut engine = Engine::new(
        kb::load(&arguments.kb)?,
        Options { shards: arguments.shards, ..Options::default() },
    )?;
    play(
        &mut engine,
        &arguments.recording,
        &arguments.columns,
        &mut BufWriter::with_capacity(64 << 10, std::io::stdout().lock()),
    )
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

//! `knomes replay`: runs the rules on a recording, with the recording's own times as the clock.

mod arguments;
mod diff;
mod summary;

use std::io::BufWriter;

use anyhow::Result;

pub(super) use self::arguments::Arguments;
use super::common::playback;
use crate::runtime::load;

const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let out = &mut BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, std::io::stdout().lock());
    if let Some(old_kb) = &arguments.against {
        return diff::run(arguments, old_kb, out);
    }
    if arguments.summary {
        return summary::run(arguments, out);
    }
    let monitor = arguments.monitor(load::load(&arguments.kb)?)?;
    playback::play(monitor, &arguments.recording, &arguments.columns.names(), out)?;
    Ok(())
}

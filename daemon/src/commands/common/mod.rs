//! What several subcommands use. Nothing here imports a subcommand.

mod chunk_decoder;
mod columns;
pub(super) mod goals;
pub(super) mod playback;

use std::io::Write;

pub(super) use chunk_decoder::ChunkDecoder;
pub(super) use columns::ColumnFlags;

/// Tells the user something that is neither a result nor a problem, on standard error.
pub(super) fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "note: {text}");
}

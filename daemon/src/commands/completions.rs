//! `knomes completions`: prints a completion script for a shell.

use std::io::Write;

use anyhow::Result;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The shell that the script is for
    shell: clap_complete::Shell,
}

pub(super) fn run(arguments: &Arguments, mut cli: clap::Command) -> Result<()> {
    // The generator panics if a write fails, so it writes to a buffer.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut cli, "knomes", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

//! The command line. Each subcommand has a module.

mod check;
mod columns;
mod demo;
mod learn;
mod man;
mod profile;
mod query;
mod record;
mod reload;
mod replay;
mod test;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::runtime;
use crate::settings;

/// Watches machines over MQTT, says what did not happen or should not have, and names the suspect parts.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a simulated manipulator arm develop faults, on a built-in broker
    Demo(demo::Arguments),
    /// Run the daemon against a broker
    Run(settings::Flags),
    /// Have the running daemon reload its rules, and say whether it could
    Reload(reload::Arguments),
    /// Report every error in a knowledge base
    Check(check::Arguments),
    /// Print the alerts that a recording gives
    Replay(replay::Arguments),
    /// Write a broker's traffic as a recording
    Record(record::Arguments),
    /// Draft a knowledge base from recordings of healthy traffic
    Learn(learn::Arguments),
    /// Run the rule tests that lie beside a knowledge base
    Test(test::Arguments),
    /// Ask goals of a knowledge base
    Query(query::Arguments),
    /// Predict the timing of a goal or a recording on N processing elements
    Profile(profile::Arguments),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, in roff
    Man,
}

pub(crate) fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run(flags) => runtime::run(&flags),
        Command::Reload(arguments) => reload::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Query(arguments) => query::run(&arguments),
        Command::Profile(arguments) => profile::run(&arguments),
        Command::Replay(arguments) => replay::run(&arguments),
        Command::Record(arguments) => record::run(&arguments),
        Command::Learn(arguments) => learn::run(&arguments),
        Command::Test(arguments) => test::run(&arguments),
        Command::Completions { shell } => {
            // The generator panics at an error in writing, which a buffer never has.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "knomes", &mut script);
            std::io::stdout().write_all(&script).map_err(Into::into)
        }
        Command::Man => {
            man::write(Arguments::command(), &mut std::io::stdout()).map_err(Into::into)
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever was reading has seen enough, as with `| head`.
        Err(error) if error.downcast_ref().is_some_and(is_broken_pipe) => ExitCode::SUCCESS,
        Err(error) if knomes_logging::is_structured() => {
            tracing::error!("{error:#}");
            ExitCode::FAILURE
        }
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &std::io::Error) -> bool {
    error.kind() == ErrorKind::BrokenPipe
}

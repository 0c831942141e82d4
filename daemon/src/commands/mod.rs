//! The command line. Each subcommand has a module, and `common` has what several of them use.

mod check;
mod common;
mod completions;
mod demo;
mod learn;
mod man;
mod profile;
mod query;
mod record;
mod reload;
mod replay;
mod run;
mod test;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

const EXAMPLES: &str = "\
Examples:
  knomes demo                                          See it work, with nothing to set up
  knomes record --duration 1h --output healthy.jsonl   Record a broker's traffic
  knomes learn healthy.jsonl > plant.rbl               Draft rules from the recording
  knomes replay plant.rbl healthy.jsonl                Try the rules on the recording
  knomes run --rules plant.rbl                         Watch the broker

`knomes COMMAND --help` describes one command.";

/// Watches machines over MQTT, reports steps that are late, missing or unexpected, and names the suspect parts.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: CliCommand,
}

#[derive(Subcommand)]
enum CliCommand {
    /// Watch a simulated manipulator arm develop faults, on a built-in broker
    Demo(demo::Arguments),
    /// Run the daemon against a broker
    Run(run::Arguments),
    /// Make the running daemon reload its rules, and report whether it could
    Reload(reload::Arguments),
    /// Report every error in a knowledge base
    Check(check::Arguments),
    /// Run the rules on a recording, and print the alerts
    Replay(replay::Arguments),
    /// Write a broker's traffic as a recording
    Record(record::Arguments),
    /// Draft a knowledge base from recordings of healthy traffic
    Learn(learn::Arguments),
    /// Run the rule tests that are stored beside a knowledge base
    Test(test::Arguments),
    /// Query a knowledge base, and print the answers
    Query(query::Arguments),
    /// Predict the timing of a goal or a recording on N processing elements
    Profile(profile::Arguments),
    /// Print the completions for a shell
    Completions(completions::Arguments),
    /// Print the manual page, in roff
    Man,
}

/// Runs the subcommand that the process's arguments name, and reports its error.
pub(crate) fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        CliCommand::Demo(arguments) => demo::run(&arguments),
        CliCommand::Run(arguments) => run::run(&arguments),
        CliCommand::Reload(arguments) => reload::run(&arguments),
        CliCommand::Check(arguments) => check::run(&arguments),
        CliCommand::Replay(arguments) => replay::run(&arguments),
        CliCommand::Record(arguments) => record::run(&arguments),
        CliCommand::Learn(arguments) => learn::run(&arguments),
        CliCommand::Test(arguments) => test::run(&arguments),
        CliCommand::Query(arguments) => query::run(&arguments),
        CliCommand::Profile(arguments) => profile::run(&arguments),
        CliCommand::Completions(arguments) => completions::run(&arguments, Cli::command()),
        CliCommand::Man => man::run(Cli::command()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of the output has stopped, as `| head` does. That is not a failure.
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

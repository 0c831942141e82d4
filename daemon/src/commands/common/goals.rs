//! Prepares and runs goals outside the daemon, for `query`, `profile` and `check`.

use std::io::Write;

use anyhow::{Result, bail};
use knomes_engine::{Engine, Output, Reasoning, Rulebook, Time};
use knomes_monitor::Monitor;
use knomes_rules::Query;

use crate::runtime::answers;

/// Compiles a goal. If it has errors, they are written to standard error.
pub(crate) fn compile(rulebook: &Rulebook, goal: &str) -> Result<Query> {
    let coloured = true;
    match answers::compile(rulebook.program(), goal, coloured) {
        Ok(query) => Ok(query),
        Err(messages) => {
            anstream::stderr().write_all(messages.as_bytes())?;
            bail!("the goal cannot be asked")
        }
    }
}

/// Starts the clock at zero, and returns the engine. It is for goals that follow no recording.
pub(crate) fn start_at_time_zero(mut monitor: Monitor) -> Result<Engine> {
    // The tick bypasses the decoder, which would set it back by the rules' allowed lateness.
    monitor.stage.batch.tick(Time::default());
    monitor.flush()?;
    Ok(monitor.engine)
}

/// Runs the diagnostic rules, and warns of contradictions and of goals that failed.
pub(crate) fn run_diagnostic_rules(engine: &mut Engine) -> Result<Reasoning> {
    let mut output = Output::default();
    let reasoning = engine.reason(&mut output)?;
    for token in &reasoning.contradictions {
        writeln!(
            std::io::stderr(),
            "warning: contradiction: `{token}` is both true and false, so nothing follows from it"
        )?;
    }
    for error in &output.faults {
        writeln!(std::io::stderr(), "warning: {error}")?;
    }
    Ok(reasoning)
}

//! `knomes profile`: predicts timing on N processing elements (PEs), by simulation.
//!
//! `sweep` runs the simulations and gives a `prediction`, which `table`, `json` and `html` print.

mod arguments;
mod calibrate;
mod chart;
mod html;
mod json;
mod metering;
mod prediction;
mod sweep;
mod table;

use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result};
use knomes_engine::profile::Machine;

pub(super) use self::arguments::Arguments;
use self::calibrate::Calibration;
use super::common::note;
use crate::runtime::load;
use crate::settings::machines;

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let calibration = if arguments.calibrate { Some(calibrate::run()?) } else { None };
    let mut out = io::stdout().lock();
    let Some(kb) = &arguments.kb else {
        // With no rules, the call is `--show` or `--calibrate`, and both print a profile.
        let text = match calibration {
            Some(calibration) => calibration.text,
            None => machines::read(&arguments.machine)?.text,
        };
        return Ok(out.write_all(text.as_bytes())?);
    };
    let machine = choose_machine(&arguments.machine, calibration)?;
    let rulebook = load::load(kb)?;

    let mut results: Box<dyn Write> = if arguments.results {
        Box::new(BufWriter::new(io::stdout()))
    } else {
        Box::new(io::sink())
    };
    let prediction = sweep::predict(arguments, rulebook, &machine, &mut results)?;
    results.flush()?;
    if arguments.json {
        json::write(&prediction, &mut out)?;
    } else if !arguments.results {
        table::write(&prediction, &mut out)?;
    }
    if let Some(path) = &arguments.report {
        std::fs::write(path, html::page(&prediction)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// `calibration` is the one that this call has made, if it has made one.
fn choose_machine(name: &str, calibration: Option<Calibration>) -> Result<Machine> {
    if name == machines::HOST {
        if let Some(calibration) = calibration {
            return Ok(calibration.machine);
        }
        if machines::saved_calibration().is_none() {
            note("`host` has the costs of another computer; --calibrate measures this one");
        }
    }
    machines::load(name)
}

//! Plays a recording through a metered engine, to list the jobs that the simulator then schedules.

use std::io::Write;
use std::num::NonZeroU32;
use std::path::Path;

use anyhow::Result;
use knomes_engine::Output;
use knomes_engine::profile::{Protocol, Traffic};
use knomes_monitor::Monitor;
use knomes_recording::ColumnNames;

use crate::commands::common::note;
use crate::commands::common::playback::ReplaySource;

/// The work that a recording caused.
pub(super) struct MeteredRecording {
    pub traffic: Traffic,
    pub alerts: usize,
}

/// The monitor must have one shard. The alerts are written to `out`.
pub(super) fn meter_recording(
    monitor: Monitor,
    protocol: Protocol,
    path: &Path,
    columns: &ColumnNames,
    out: &mut dyn Write,
) -> Result<MeteredRecording> {
    let (stage, mut engine) = monitor.into_stages();
    let unspecialised_every = match protocol {
        // This protocol runs the clauses as they are written, so no job may be specialised.
        Protocol::Written => Some(NonZeroU32::MIN),
        Protocol::Planned => None,
    };
    engine.meter(unspecialised_every, &mut Output::default())?;
    let mut traffic = Traffic::default();
    let mut alerts = 0;
    let mut source = ReplaySource::open(stage, path, columns)?;
    while let Some(chunk) = source.next_chunk()? {
        let mut output = Output::default();
        traffic.add(&mut engine, (chunk.batch, chunk.intake), &mut output)?;
        alerts += output.alerts.len();
        source.print(&engine.with_details(output), out)?;
        if traffic.is_full() {
            note(&format!("only the first {} messages are timed", traffic.messages()));
            break;
        }
    }
    let mut output = Output::default();
    engine.drain(&mut output)?;
    alerts += output.alerts.len();
    source.print(&engine.with_details(output), out)?;
    source.finish()?;
    Ok(MeteredRecording { traffic, alerts })
}

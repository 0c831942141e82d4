//! Times each stage of a replay by itself: reading, decoding, the engine and printing.

use std::hint::black_box;
use std::path::Path;

use anyhow::Result;
use knomes_engine::Output;
use knomes_engine::profile::{Intake, Machine};
use knomes_outputs::alert_json;
use knomes_recording::{ColumnNames, Recording};

use super::files::WorkloadFiles;
use super::measure::{Observation, fit, median, repeat, timed};
use super::workloads::Workload;
use crate::commands::common::ChunkDecoder;

const MESSAGES: usize = 60_000;

/// What each stage counted on one workload, and how long it took.
pub(super) struct StageMeasurements {
    /// It counts JSON lines, CSV values and bytes.
    reading: Observation<3>,
    /// It counts messages, scanned bytes and conditions.
    decoding: Observation<3>,
    /// It counts jobs, operations, matches with invocations, and alerts.
    engine: Observation<4>,
    /// It counts alerts.
    printing: Observation<1>,
}

impl StageMeasurements {
    /// Writes the workload into `folder`, and measures it.
    pub(super) fn take(workload: Workload, folder: &Path) -> Result<StageMeasurements> {
        let files = WorkloadFiles::write(workload, MESSAGES, folder)?;
        let runs = repeat(|| time_stages(&files))?;
        let traffic = files.meter()?;
        let Intake { json_lines, csv_values, read_bytes, scanned_bytes, conditions } =
            traffic.intake();
        let (jobs, work) = traffic.work_counts();
        Ok(StageMeasurements {
            reading: Observation {
                counts: [json_lines as f64, csv_values as f64, read_bytes as f64],
                micros: median(runs.iter().map(|run| run.reading)),
            },
            decoding: Observation {
                counts: [traffic.messages() as f64, scanned_bytes as f64, conditions as f64],
                micros: median(runs.iter().map(|run| run.decoding)),
            },
            engine: Observation {
                counts: [
                    jobs as f64,
                    f64::from(work.operations),
                    f64::from(work.matches + work.invocations),
                    f64::from(work.alerts),
                ],
                micros: median(runs.iter().map(|run| run.engine)),
            },
            printing: Observation {
                counts: [f64::from(work.alerts)],
                micros: median(runs.iter().map(|run| run.printing)),
            },
        })
    }
}

/// The time that each stage took in one run, in microseconds.
#[derive(Default)]
struct StageMicros {
    reading: f64,
    decoding: f64,
    engine: f64,
    printing: f64,
}

/// Runs all stages on this thread, so that none slows another.
fn time_stages(files: &WorkloadFiles) -> Result<StageMicros> {
    let mut recording = Recording::open(&files.recording, &ColumnNames::default())?;
    let (stage, mut engine) = files.monitor()?.into_stages();
    let mut decoder = ChunkDecoder::new(stage, "a sample");
    let mut total = StageMicros::default();
    while let (micros, Some(chunk)) = timed(|| recording.next()) {
        let chunk = chunk?;
        total.reading += micros;

        let (micros, decoded) = timed(|| decoder.decode(chunk));
        total.decoding += micros;

        let mut output = Output::default();
        let (micros, submitted) = timed(|| engine.submit(decoded.batch, &mut output));
        submitted?;
        total.engine += micros;

        let (micros, ()) = timed(|| {
            for alert in engine.with_details(output).alerts {
                black_box(alert_json::to_json(&alert));
            }
        });
        total.printing += micros;
    }
    Ok(total)
}

/// Sets the costs of each stage to those that fit all workloads best.
pub(super) fn fit_costs(all: &[StageMeasurements], machine: &mut Machine) {
    let Machine { costs, intake, .. } = machine;
    [intake.json_line, intake.csv_value, intake.read_byte] =
        fit(all.iter().map(|stages| stages.reading));
    [intake.decode, intake.scan_byte, intake.condition] =
        fit(all.iter().map(|stages| stages.decoding));

    let printing = all.iter().map(|stages| stages.printing);
    [intake.print] = fit(printing.filter(|Observation { counts: [alerts], .. }| *alerts > 0.0));

    let [message, operation, matching, alert] = fit(all.iter().map(|stages| stages.engine));
    costs.message = message;
    costs.operation = Some(operation);
    costs.matching = matching;
    costs.invocation = matching;
    costs.alert = alert;
}

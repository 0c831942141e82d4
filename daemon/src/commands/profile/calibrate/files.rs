//! A workload as files on disk, and the ways to run it.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use anyhow::{Result, ensure};
use knomes_engine::profile::{Protocol, Traffic};
use knomes_engine::{Options, Rulebook};
use knomes_monitor::Monitor;
use knomes_recording::ColumnNames;
use knomes_rules::Source;

use super::measure::timed;
use super::workloads::Workload;
use crate::commands::profile::metering::meter_recording;

const RULES_FILE: &str = "sample.rbl";

/// The rules and the recording of a workload.
pub(super) struct WorkloadFiles {
    rulebook: Arc<Rulebook>,
    rules: PathBuf,
    pub recording: PathBuf,
}

impl WorkloadFiles {
    /// Writes the workload's rules for one unit, and a recording with this many messages.
    pub(super) fn write(workload: Workload, messages: usize, folder: &Path) -> Result<Self> {
        Self::write_with_rules(workload, &workload.rules("valve"), messages, folder)
    }

    /// Like [`Self::write`], but with other rules.
    pub(super) fn write_with_rules(
        workload: Workload,
        rules_text: &str,
        messages: usize,
        folder: &Path,
    ) -> Result<Self> {
        let recording = folder.join(if workload.is_csv { "sample.csv" } else { "sample.jsonl" });
        std::fs::write(&recording, workload.recording(messages))?;
        let rules = folder.join(RULES_FILE);
        std::fs::write(&rules, rules_text)?;
        Ok(WorkloadFiles { rulebook: compile(rules_text)?, rules, recording })
    }

    /// A new monitor for the rules.
    pub(super) fn monitor(&self) -> Result<Monitor> {
        Ok(Monitor::new(self.rulebook.clone(), Options::default())?)
    }

    /// Plays the recording, and returns the work that it caused.
    pub(super) fn meter(&self) -> Result<Traffic> {
        let metered = meter_recording(
            self.monitor()?,
            Protocol::Planned,
            &self.recording,
            &ColumnNames::default(),
            &mut std::io::sink(),
        )?;
        Ok(metered.traffic)
    }

    /// Times `knomes replay` as a child process.
    pub(super) fn replay_micros(&self, shards: NonZeroUsize) -> Result<f64> {
        let mut replay = Command::new(std::env::current_exe()?);
        replay.arg("replay").args([&self.rules, &self.recording]);
        replay.arg("--shards").arg(shards.to_string());
        replay.stdout(Stdio::null()).stderr(Stdio::null());
        let (micros, status) = timed(|| replay.status());
        ensure!(status?.success(), "a replay of the sample failed");
        Ok(micros)
    }
}

/// Compiles generated rules, and does not show their warnings.
pub(super) fn compile(text: &str) -> Result<Arc<Rulebook>> {
    knomes_monitor::compile(&[Source::new(RULES_FILE, text)])
}

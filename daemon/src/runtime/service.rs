//! `knomes run`: the daemon as a service, with its settings, signals, hot reload and systemd.

use std::io::Write;

use anyhow::{Context, Result};
use knomes_outputs::LinePrinter;
use tokio::signal::unix::{SignalKind, signal};

use super::daemon::Daemon;
use super::process::{StopSignals, block_on};
use super::reload::FileWatcher;
use super::systemd;
use crate::settings::{self, Flags, Settings};

/// Runs the daemon until SIGTERM or SIGINT.
pub(crate) fn run(flags: &Flags) -> Result<()> {
    block_on(serve(flags))
}

async fn serve(flags: &Flags) -> Result<()> {
    // The handlers come before anything slow, because an unhandled SIGHUP ends the process.
    let hangup = signal(SignalKind::hangup())?;
    let mut stop = StopSignals::listen()?;
    // With SIGXFSZ handled, a file size limit is an error like a full disk, and not a crash.
    let _file_too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;

    let settings = Settings::load(flags, settings::variables())?;
    knomes_logging::start(settings.log, settings.log_format);
    let rules_path = settings
        .rules
        .as_ref()
        .context("no rules: give --rules, KNOMES_RULES, or `rules` in the settings file")?;
    let (watcher, sources) = FileWatcher::start(rules_path.clone())?;
    let printer = LinePrinter::new(|lines| std::io::stdout().write_all(lines.as_bytes()));

    let (daemon, reloader) = Daemon::start_reloadable(settings, sources, printer).await?;
    tokio::spawn(systemd::report_readiness(daemon.health()));
    tokio::spawn(systemd::ping_watchdog(daemon.health()));
    let end = async {
        tokio::select! {
            () = stop.wait() => systemd::notify_stopping(),
            () = reloader.run(watcher, hangup) => {}
        }
    };
    daemon.run_until(end).await
}

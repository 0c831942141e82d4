//! Reloads the rules on SIGHUP and when their files change: all of them, or none.
//!
//! The files are polled and not watched. A watch misses a swapped symbolic link and most network
//! file systems, and would need a poll behind it anyway.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use knomes_decode::Decoder;
use knomes_engine::Rulebook;
use knomes_rules::Source;
use tokio::signal::unix::Signal;
use tokio::sync::{oneshot, watch};
use tokio::task::spawn_blocking;

use super::feed::Wishes;
use super::inbox::{Inbox, Item};
use super::{metrics, systemd};
use crate::kb;

/// A change is acted on once two looks in a row agree, which lets a writer finish.
const POLL_PERIOD: Duration = Duration::from_millis(400);

/// Each file's path, inode, size and time of change. Empty if the files cannot be listed.
pub(super) type Stamp = Vec<(PathBuf, u64, u64, i64, i64)>;

pub(super) fn stamp(kb: &Path) -> Stamp {
    let of_file = |path: PathBuf| {
        let file = path.metadata().ok()?;
        Some((path, file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
    };
    kb::files(kb).unwrap_or_default().into_iter().filter_map(of_file).collect()
}

pub(super) struct Reloader {
    pub path: PathBuf,
    /// The text of the rules that are running.
    pub sources: Vec<Source>,
    pub alert_topic: String,
    pub rulebook: Arc<Rulebook>,
    pub inbox: Inbox,
    pub wishes: watch::Sender<Wishes>,
}

impl Reloader {
    /// `handled` is the stamp from just before the running rules were read. Never returns.
    pub(super) async fn watch(mut self, mut handled: Stamp, mut hangup: Signal) {
        let mut seen = handled.clone();
        loop {
            let was_asked = tokio::time::timeout(POLL_PERIOD, hangup.recv()).await.is_ok();
            let path = self.path.clone();
            let now = spawn_blocking(move || stamp(&path)).await.unwrap_or_default();
            if was_asked || (now != handled && now == seen) {
                handled = now.clone();
                systemd::reloading();
                report(self.reload().await);
                systemd::ready();
            }
            seen = now;
        }
    }

    /// Says whether the rules had changed.
    async fn reload(&mut self) -> anyhow::Result<bool> {
        let path = self.path.clone();
        let sources = spawn_blocking(move || kb::read(&path)).await??;
        if sources == self.sources {
            return Ok(false);
        }
        let (old, alert_topic) = (self.rulebook.clone(), self.alert_topic.clone());
        let prepare = move || {
            let rulebook = super::compile(&sources, &alert_topic)?;
            let wishes = Wishes::after_reload(old.program(), rulebook.program());
            anyhow::Ok((Box::new(Decoder::new(&rulebook)), wishes, rulebook, sources))
        };
        let (decoder, wishes, rulebook, sources) = spawn_blocking(prepare).await??;
        let (done, applied) = oneshot::channel();
        self.inbox.send(Item::Reload { rulebook: rulebook.clone(), decoder, done }).await;
        applied.await?;
        // Only now, so that the retained messages of new subscriptions meet the new rules.
        self.wishes.send_replace(wishes);
        (self.rulebook, self.sources) = (rulebook, sources);
        Ok(true)
    }
}

fn report(outcome: anyhow::Result<bool>) {
    match &outcome {
        Ok(true) => tracing::info!("reloaded the rules"),
        Ok(false) => tracing::info!("reloaded the rules, which are unchanged"),
        Err(error) => {
            tracing::error!("the reload failed, and the old rules keep running: {error:#}")
        }
    }
    ::metrics::counter!(metrics::RELOADS, "result" => if outcome.is_ok() { "success" } else { "failure" }).increment(1);
    ::metrics::gauge!(metrics::LAST_RELOAD_SUCCESSFUL).set(u8::from(outcome.is_ok()));
}

//! Reloads the rules on SIGHUP and when their files change: all of them, or none.
//!
//! The files are polled and not watched. A watch misses a swapped symbolic link and most network
//! file systems, and would need a poll behind it anyway.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use knomes_rules::Source;
use tokio::signal::unix::Signal;
use tokio::sync::{oneshot, watch};
use tokio::task::spawn_blocking;

use super::clock::system_time;
use super::health::{Health, Loaded};
use super::inbox::{Inbox, Item};
use super::subscriptions::Wishes;
use super::writers::Writers;
use super::{metrics, systemd};
use crate::kb;

/// A change is acted on once two looks in a row agree, which lets a writer finish.
const POLL_PERIOD: Duration = Duration::from_millis(400);

/// Each file's path, inode, size and time of change. Empty if the files cannot be listed.
type Stamp = Vec<(PathBuf, u64, u64, i64, i64)>;

/// Says when the rule files have changed and are whole.
pub(super) struct Watcher {
    path: PathBuf,
    writers: Writers,
    /// From just before the rules were last read.
    handled: Stamp,
    seen: Stamp,
}

impl Watcher {
    /// To be made before the rules are first read.
    pub(super) fn new(path: PathBuf) -> Watcher {
        let mut watcher =
            Watcher { path, writers: Writers::new(), handled: Stamp::new(), seen: Stamp::new() };
        watcher.look();
        watcher.handled = watcher.seen.clone();
        watcher
    }

    /// Says whether the files are as at the last look, and whether none is being written.
    fn look(&mut self) -> (bool, bool) {
        let of_file = |path: PathBuf| {
            let file = path.metadata().ok()?;
            Some((path, file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
        };
        let now: Stamp =
            kb::files(&self.path).unwrap_or_default().into_iter().filter_map(of_file).collect();
        let busy = self.writers.busy(&self.path, now.iter().map(|(path, ..)| path.clone()));
        (std::mem::replace(&mut self.seen, now) == self.seen, busy.is_none())
    }

    /// The rules, if it is time to reload them and they held still while they were read.
    fn read(&mut self, was_asked: bool) -> Option<anyhow::Result<Vec<Source>>> {
        let (is_still, is_whole) = self.look();
        let is_due = is_whole && (was_asked || (is_still && self.seen != self.handled));
        let sources =
            is_due.then(|| kb::read(&self.path)).filter(|_| self.look() == (true, true))?;
        self.handled = self.seen.clone();
        Some(sources)
    }
}

pub(super) struct Reloader {
    /// The text of the rules that are running.
    pub sources: Vec<Source>,
    pub alert_topic: String,
    pub health: Arc<Health>,
    pub inbox: Inbox,
    pub wishes: watch::Sender<Wishes>,
}

impl Reloader {
    /// Returns only if the daemon is ending.
    pub(super) async fn follow(mut self, mut watcher: Watcher, mut hangup: Signal) {
        let mut was_asked = false;
        loop {
            was_asked |= tokio::time::timeout(POLL_PERIOD, hangup.recv()).await.is_ok();
            let Ok((read, returned)) =
                spawn_blocking(move || (watcher.read(was_asked), watcher)).await
            else {
                return;
            };
            watcher = returned;
            if let Some(sources) = read {
                was_asked = false;
                systemd::reloading();
                let outcome = async { self.reload(sources?).await }.await;
                report(&outcome, &self.health);
                systemd::ready();
            }
        }
    }

    /// Says whether the rules had changed.
    async fn reload(&mut self, sources: Vec<Source>) -> anyhow::Result<bool> {
        if sources == self.sources {
            return Ok(false);
        }
        let (old, alert_topic) =
            (self.health.rules.borrow().rulebook.clone(), self.alert_topic.clone());
        let prepare = move || {
            let rules = super::compile(sources, &alert_topic)?;
            anyhow::Ok((
                Wishes::after_reload(old.program(), rules.rulebook.program()),
                Box::new(rules),
            ))
        };
        let (wishes, rules) = spawn_blocking(prepare).await??;
        let (running, (done, applied)) =
            ((rules.rulebook.clone(), rules.sources.clone()), oneshot::channel());
        self.inbox.send(Item::Reload { rules, done }).await;
        applied.await?;
        // Only now, so that the retained messages of new subscriptions meet the new rules.
        self.wishes.send_replace(wishes);
        self.health.rules.send_replace(Loaded::now(running.0, &running.1));
        self.sources = running.1;
        Ok(true)
    }
}

fn report(outcome: &anyhow::Result<bool>, health: &Health) {
    health.reload_error.send_replace(outcome.as_ref().err().map(|error| {
        let messages = error.downcast_ref().map(|errors: &kb::Errors| errors.messages.clone());
        (system_time(), messages.unwrap_or_else(|| format!("{error:#}")))
    }));
    match outcome {
        Ok(true) => tracing::info!("reloaded the rules"),
        Ok(false) => tracing::info!("reloaded the rules, which are unchanged"),
        Err(error) => {
            tracing::error!("the reload failed, and the old rules keep running: {error:#}")
        }
    }
    ::metrics::counter!(metrics::RELOADS, "result" => if outcome.is_ok() { "success" } else { "failure" }).increment(1);
    ::metrics::gauge!(metrics::LAST_RELOAD_SUCCESSFUL).set(u8::from(outcome.is_ok()));
}

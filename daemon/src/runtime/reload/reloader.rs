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
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;

use crate::runtime::clock::system_time;
use crate::runtime::health::{Health, version_of};
use crate::runtime::load;
use crate::runtime::pipeline::inbox::{Inbox, Item};
use crate::runtime::reload::open_files::Writers;
use crate::runtime::rules::prepared::Rules;
use crate::runtime::{metrics, systemd};

/// A change is acted on once two looks in a row agree, which lets a writer finish.
const POLL_PERIOD: Duration = Duration::from_millis(400);

/// Each file's path, inode, size and time of change. Empty if the files cannot be listed.
type Stamp = Vec<(PathBuf, u64, u64, i64, i64)>;

/// Says when the rule files have changed and are whole.
pub(crate) struct Watcher {
    path: PathBuf,
    writers: Writers,
    /// From just before the rules were last read.
    handled: Stamp,
    seen: Stamp,
}

impl Watcher {
    /// To be made before the rules are first read.
    pub(crate) fn new(path: PathBuf) -> Watcher {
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
            load::files(&self.path).unwrap_or_default().into_iter().filter_map(of_file).collect();
        let busy = self.writers.busy(&self.path, now.iter().map(|(path, ..)| path.clone()));
        (std::mem::replace(&mut self.seen, now) == self.seen, busy.is_none())
    }

    /// The rules, if it is time to reload them and they held still while they were read.
    fn read(&mut self, was_asked: bool) -> Option<anyhow::Result<Vec<Source>>> {
        let (is_still, is_whole) = self.look();
        let is_due = is_whole && (was_asked || (is_still && self.seen != self.handled));
        let sources =
            is_due.then(|| load::read(&self.path)).filter(|_| self.look() == (true, true))?;
        self.handled = self.seen.clone();
        Some(sources)
    }
}

/// Gets the version of the rules that then run, or what is wrong with the new ones.
pub(crate) type Reply = oneshot::Sender<Result<String, String>>;

pub(crate) struct Reloader {
    pub alert_topic: String,
    pub health: Arc<Health>,
    pub inbox: Inbox,
    /// Then only the bridge can tell whether the rules have changed.
    pub is_in_cluster: bool,
    pub requests: Option<mpsc::Receiver<Reply>>,
}

impl Reloader {
    /// Returns only if the daemon is ending.
    pub(crate) async fn follow(mut self, mut watcher: Watcher, mut hangup: Signal) {
        let (mut was_asked, mut reply) = (false, None);
        loop {
            let request = async { self.requests.as_mut()?.recv().await };
            tokio::select! {
                _ = hangup.recv() => was_asked = true,
                Some(next) = request, if reply.is_none() => (was_asked, reply) = (true, Some(next)),
                () = tokio::time::sleep(POLL_PERIOD) => {}
            }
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
                let verdict = report(&outcome, &self.health);
                systemd::ready();
                reply.take().map(|reply: Reply| reply.send(verdict));
            }
        }
    }

    /// Says whether the rules had changed.
    async fn reload(&self, sources: Vec<Source>) -> anyhow::Result<bool> {
        if !self.is_in_cluster
            && version_of(sources.iter().map(|it| &it.text)) == self.health.rules.borrow().version
        {
            return Ok(false);
        }
        let (old, alert_topic) =
            (self.health.rules.borrow().rulebook.clone(), self.alert_topic.clone());
        let rules =
            spawn_blocking(move || Rules::compile(sources, &alert_topic, Some(&old))).await??;
        let (done, applied) = oneshot::channel();
        self.inbox.send(Item::Reload { rules: Box::new(rules), done }).await;
        applied.await?.map(|()| true).map_err(anyhow::Error::msg)
    }
}

fn report(outcome: &anyhow::Result<bool>, health: &Health) -> Result<String, String> {
    let failure = outcome.as_ref().err().map(|error| {
        let messages = error.downcast_ref().map(|errors: &load::Errors| errors.messages.clone());
        messages.unwrap_or_else(|| format!("{error:#}"))
    });
    health.reload_error.send_replace(failure.clone().map(|why| (system_time(), why)));
    match outcome {
        Ok(true) => tracing::info!("reloaded the rules"),
        Ok(false) => tracing::info!("reloaded the rules, which are unchanged"),
        Err(error) => {
            tracing::error!("the reload failed, and the old rules keep running: {error:#}")
        }
    }
    let result = if outcome.is_ok() { "success" } else { "failure" };
    ::metrics::counter!(metrics::RELOADS, "result" => result).increment(1);
    ::metrics::gauge!(metrics::LAST_RELOAD_SUCCESSFUL).set(u8::from(outcome.is_ok()));
    failure.map_or_else(|| Ok(health.rules.borrow().version.clone()), Err)
}

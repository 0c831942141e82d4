//! The feed's thread, and the supervisor that starts a feed on it: once in a single daemon, and in
//! a cluster each time that this node becomes the leader.
//!
//! The feed has a thread of its own because it sleeps between reads under load. On a shared thread
//! that would delay HTTP, and a slow HTTP request would delay its pings.

use std::sync::Arc;

use knomes_mqtt::{Broker, SessionOptions};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::connection::{Feed, StopReceiver};
use super::reconnect;
use super::subscriptions::Subscriptions;
use crate::runtime::clock::Clock;
use crate::runtime::control::{ControlBus, SHUTDOWN_TIMEOUT};
use crate::runtime::health::Health;
use crate::runtime::pipeline::{DaemonState, Inbox};
use crate::runtime::rules::{DesiredSubscriptions, PreparedRules};
use crate::settings::{Settings, Timing};

/// If no state is kept, a session only has to survive a broken connection.
const SHORT_SESSION_EXPIRY_SECONDS: u32 = 600;
/// In MQTT 5, a session with this expiry interval never expires.
const ENDLESS_SESSION_EXPIRY_SECONDS: u32 = u32::MAX;
const MAX_QUEUED_FEEDS: usize = 4;

/// Starts feeds. It has all that they have in common.
pub(crate) struct FeedSupervisor {
    broker: Broker,
    session: SessionOptions,
    timing: Timing,
    alert_prefix: String,
    inbox: Inbox,
    health: Arc<Health>,
    control: Arc<ControlBus>,
    queue: mpsc::Sender<QueuedFeed>,
}

/// Keeps a feed running. Dropping it closes the connection at once, with no DISCONNECT.
#[must_use]
pub(crate) struct FeedGuard {
    _alive: oneshot::Sender<()>,
}

/// The handle that stops the feed's thread.
pub(crate) struct FeedThread {
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

struct QueuedFeed {
    feed: Feed,
    guard_dropped: oneshot::Receiver<()>,
}

impl FeedSupervisor {
    /// Starts the thread, with no feed on it yet.
    pub(crate) fn spawn(
        settings: &Settings,
        inbox: Inbox,
        health: Arc<Health>,
        control: Arc<ControlBus>,
    ) -> std::io::Result<(FeedSupervisor, FeedThread)> {
        let mut broker = settings.broker.clone();
        // Each leader of a cluster resumes the same session.
        if let Some(cluster) = &settings.cluster
            && !settings.has_explicit_client_id
        {
            broker.client_id = format!("knomes-{}", cluster.name);
        }
        let keeps_state = settings.state.is_some() || settings.cluster.is_some();
        let session = if keeps_state {
            SessionOptions { resume: true, expiry_seconds: ENDLESS_SESSION_EXPIRY_SECONDS }
        } else {
            SessionOptions { resume: false, expiry_seconds: SHORT_SESSION_EXPIRY_SECONDS }
        };
        let (queue, queued) = mpsc::channel(MAX_QUEUED_FEEDS);
        let supervisor = FeedSupervisor {
            broker,
            session,
            timing: settings.timing,
            alert_prefix: format!("{}/", settings.alert_topic),
            inbox,
            health,
            control,
            queue,
        };
        Ok((supervisor, FeedThread::spawn(queued)?))
    }

    /// Starts a feed that continues from `state`. `new_rules` are about to replace the state's
    /// rules.
    pub(crate) fn start_feed(
        &self,
        state: &DaemonState,
        new_rules: Option<&PreparedRules>,
        clock: Clock,
    ) -> FeedGuard {
        let old_program = state.rulebook().program();
        let new_program = new_rules.map_or(old_program, |rules| rules.rulebook.program());
        let desired = DesiredSubscriptions::after_reload(old_program, new_program);
        // The last feed may have asked for these without journalling the answer.
        let unconfirmed = knomes_decode::subscriptions(old_program.filters());
        let feed = Feed {
            broker: self.broker.clone(),
            session: self.session,
            timing: self.timing,
            alert_prefix: self.alert_prefix.clone(),
            inbox: self.inbox.clone(),
            clock,
            health: self.health.clone(),
            control: self.control.clone(),
            subscriptions: Subscriptions::new(desired, state.granted_filters.clone(), unconfirmed),
            desired_subscriptions: self.control.desired_subscriptions.subscribe(),
            has_history: state.time.is_some(),
        };
        let (alive, guard_dropped) = oneshot::channel();
        // If the thread is gone, the daemon is stopping.
        let _ = self.queue.try_send(QueuedFeed { feed, guard_dropped });
        FeedGuard { _alive: alive }
    }
}

impl FeedThread {
    fn spawn(queued: mpsc::Receiver<QueuedFeed>) -> std::io::Result<FeedThread> {
        // The thread drives the runtime until the task drops `running`, by ending or being aborted.
        let (running, task_ended) = oneshot::channel::<()>();
        // The thread comes first. If it failed later, the runtime would be dropped in an async
        // context, which panics.
        let (runtime_sender, runtime_receiver) = oneshot::channel::<Runtime>();
        std::thread::Builder::new().name("feed".into()).spawn(move || {
            if let Ok(runtime) = runtime_receiver.blocking_recv() {
                let _ = runtime.block_on(task_ended);
                runtime.shutdown_background();
            }
        })?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (stop, stopped) = oneshot::channel();
        let task = runtime.spawn(async move {
            run_feeds(queued, stopped).await;
            drop(running);
        });
        let _ = runtime_sender.send(runtime);
        Ok(FeedThread { stop, task })
    }

    /// Gives the feed some time to disconnect cleanly. It puts nothing in the inbox after this.
    pub(crate) async fn stop(mut self) {
        drop(self.stop);
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, &mut self.task).await.is_err() {
            self.task.abort();
            let _ = self.task.await;
        }
    }
}

/// Runs the queued feeds one after another, each until its guard is dropped.
async fn run_feeds(mut queued: mpsc::Receiver<QueuedFeed>, mut stop: StopReceiver) {
    // A feed can lose its guard while it disconnects. `stop` has then completed, and must not be
    // polled again.
    while !stop.is_terminated() {
        let next = tokio::select! {
            next = queued.recv() => next,
            _ = &mut stop => None,
        };
        let Some(QueuedFeed { feed, guard_dropped }) = next else { return };
        tokio::select! {
            () = reconnect::run(feed, &mut stop) => return,
            _ = guard_dropped => {}
        }
    }
}

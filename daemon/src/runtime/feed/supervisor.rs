//! Starts the feed: once for a daemon by itself, and in a cluster each time that it becomes the bridge.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use crate::runtime::clock::Clock;
use crate::runtime::feed::connection::Feed;
use crate::runtime::feed::subscriptions::{Subscriptions, Wishes};
use crate::runtime::health::Health;
use crate::runtime::pipeline::inbox::Inbox;
use crate::runtime::pipeline::state::State;
use crate::runtime::rules::prepared::Rules;
use crate::settings::{Settings, Timing};
use knomes_mqtt::{Broker, SessionOptions};

/// If no state is kept, a session only has to outlast a broken connection.
const SHORT_SESSION_SECONDS: u32 = 600;

pub(crate) struct Launcher {
    broker: Broker,
    session: SessionOptions,
    timing: Timing,
    alert_prefix: String,
    inbox: Inbox,
    health: Arc<Health>,
    feeds: mpsc::Sender<(Feed, oneshot::Receiver<()>)>,
}

/// Dropping it cuts the feed off, with no word to the broker.
pub(crate) type Term = oneshot::Sender<()>;

impl Launcher {
    /// The task ends at `stop`, once its feed has taken leave of the broker.
    pub(crate) fn start(
        settings: &Settings,
        inbox: Inbox,
        health: Arc<Health>,
        mut stop: oneshot::Receiver<()>,
    ) -> (Launcher, JoinHandle<()>) {
        let (feeds, mut launched) = mpsc::channel::<(Feed, oneshot::Receiver<()>)>(4);
        let task = tokio::spawn(async move {
            while let Some((feed, term)) =
                tokio::select! { next = launched.recv() => next, _ = &mut stop => None }
            {
                tokio::select! {
                    () = feed.run(&mut stop) => return,
                    _ = term => {}
                }
            }
        });
        let (mut broker, resume) =
            (settings.broker.clone(), settings.state.is_some() || settings.cluster.is_some());
        // Every bridge takes up the same session.
        if let Some(cluster) = settings.cluster.as_ref().filter(|_| !settings.names_client_id) {
            broker.client_id = format!("knomes-{}", cluster.name);
        }
        let session = SessionOptions {
            resume,
            expiry_seconds: if resume { u32::MAX } else { SHORT_SESSION_SECONDS },
        };
        let alert_prefix = format!("{}/", settings.alert_topic);
        (
            Launcher {
                broker,
                session,
                timing: settings.timing,
                alert_prefix,
                inbox,
                health,
                feeds,
            },
            task,
        )
    }

    /// `rules` are about to replace those of the state.
    pub(crate) fn launch(&self, state: &State, rules: Option<&Rules>) -> (Clock, Term) {
        let earlier = state.engine.rulebook().program();
        let wishes =
            Wishes::after_reload(earlier, rules.map_or(earlier, |rules| rules.rulebook.program()));
        let doubtful = knomes_decode::subscriptions(earlier.filters());
        let (clock, (term, ended)) =
            (Clock::start(state.time, state.clock_offset()), oneshot::channel());
        let feed = Feed {
            broker: self.broker.clone(),
            session: self.session,
            timing: self.timing,
            alert_prefix: self.alert_prefix.clone(),
            inbox: self.inbox.clone(),
            clock,
            health: self.health.clone(),
            subscriptions: Subscriptions::new(wishes, state.subscribed.clone(), doubtful),
            wishes: self.health.wishes.subscribe(),
            has_begun: state.time.is_some(),
        };
        // If the task is gone, the daemon is ending.
        let _ = self.feeds.try_send((feed, ended));
        (clock, term)
    }
}

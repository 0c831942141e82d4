//! Connects, and connects again, with growing pauses.

use std::time::{Duration, Instant};

use super::connection::{Client, Events, connect_v5, connect_v311};
use super::{Broker, Protocol};

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub(crate) struct Dialler {
    pub broker: Broker,
    pause: Duration,
    connected_at: Option<Instant>,
}

impl Dialler {
    pub(crate) fn new(broker: Broker) -> Dialler {
        Dialler { broker, pause: Duration::ZERO, connected_at: None }
    }

    /// Makes one attempt, after the pause that is due.
    pub(crate) async fn dial(&mut self) -> anyhow::Result<(Client, Events)> {
        // A connection that is dropped at once, as when two clients share an id, earns no fresh start.
        if self.connected_at.take().is_some_and(|since| since.elapsed() > LONGEST_PAUSE) {
            self.pause = SHORTEST_PAUSE;
        }
        // The spread keeps many daemons from coming back at one instant.
        tokio::time::sleep(self.pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        self.pause = (self.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let connection = match self.broker.protocol {
            Protocol::V311 => connect_v311(&self.broker).await?,
            protocol => match connect_v5(&self.broker).await {
                Ok(connection) => connection,
                Err(failure) if failure.may_be_version && protocol == Protocol::Auto => {
                    connect_v311(&self.broker).await?
                }
                Err(failure) => return Err(failure.error),
            },
        };
        self.connected_at = Some(Instant::now());
        Ok(connection)
    }
}

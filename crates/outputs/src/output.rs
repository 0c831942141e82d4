//! The trait that each kind of output implements.

use std::sync::Arc;

use anyhow::Result;
use knomes_store::EncodedAlert;

use crate::outbox::Outbox;

/// A destination for alerts.
///
/// Each output runs on a thread of its own, so its futures need not be `Send`.
pub trait AlertOutput: Send + 'static {
    /// The name in logs and metrics. The output's cursor is stored under it, so it must not change.
    const NAME: &'static str;
    /// The most alerts that one call of [`deliver`](Self::deliver) gets.
    const MAX_BATCH: usize;

    /// Sends alerts, and returns a reason for each one that the receiver will never accept.
    /// After an error, the whole batch is tried again.
    fn deliver(
        &mut self,
        alerts: &[Arc<EncodedAlert>],
    ) -> impl Future<Output = Result<Vec<String>>>;

    /// Does periodic work. It is called after each delivery, and twice a second if there is none.
    fn on_idle(&mut self, _outbox: &Outbox) -> impl Future<Output = Result<()>> {
        async { Ok(()) }
    }

    /// Releases what the output has, after its last delivery.
    fn close(&mut self) -> impl Future<Output = ()> {
        async {}
    }
}

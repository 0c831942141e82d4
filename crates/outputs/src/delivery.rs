//! The delivery loop, which retries with exponential backoff. Each output runs it on its own
//! thread.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use knomes_logging::Throttle;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

use crate::lease::LeaderLease;
use crate::metrics;
use crate::outbox::{Outbox, PendingAlerts};
use crate::output::AlertOutput;

const IDLE_INTERVAL: Duration = Duration::from_millis(500);
const MIN_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// How often an output that is backing off checks whether the outbox has been closed.
const CLOSE_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The set of outputs, before their threads are started.
#[derive(Default)]
pub struct Outputs(Vec<UnstartedOutput>);

struct UnstartedOutput {
    name: &'static str,
    run: Box<dyn FnOnce(Runtime, Arc<Outbox>, LeaderLease) + Send>,
}

impl Outputs {
    /// Adds an output, and declares its metrics.
    pub fn add<O: AlertOutput>(&mut self, output: O) {
        metrics::declare_output(O::NAME);
        let run = move |runtime: Runtime, outbox, lease| {
            let delivery = DeliveryLoop { output, outbox, lease, warnings: Throttle::default() };
            runtime.block_on(delivery.run());
        };
        self.0.push(UnstartedOutput { name: O::NAME, run: Box::new(run) });
    }

    /// The names to give to [`Outbox::set_outputs`].
    pub fn names(&self) -> Vec<&'static str> {
        self.0.iter().map(|output| output.name).collect()
    }

    /// Starts a thread for each output. They send only while the lease is valid. Once the outbox is
    /// closed, a thread ends when it has nothing more to send, or at its first failure.
    pub fn start(
        self,
        outbox: &Arc<Outbox>,
        lease: &LeaderLease,
    ) -> io::Result<Vec<JoinHandle<()>>> {
        let mut threads = Vec::new();
        for UnstartedOutput { name, run } in self.0 {
            let outbox = outbox.clone();
            let lease = lease.clone();
            // The thread comes first. If it failed later, the runtime would be dropped in the
            // caller's async context, which panics.
            let (runtime_sender, runtime_receiver) = oneshot::channel();
            threads.push(std::thread::Builder::new().name(name.into()).spawn(move || {
                if let Ok(runtime) = runtime_receiver.blocking_recv() {
                    run(runtime, outbox, lease);
                }
            })?);
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let _ = runtime_sender.send(runtime);
        }
        Ok(threads)
    }
}

struct DeliveryLoop<O> {
    output: O,
    outbox: Arc<Outbox>,
    lease: LeaderLease,
    warnings: Throttle,
}

impl<O: AlertOutput> DeliveryLoop<O> {
    async fn run(mut self) {
        let mut backoff = MIN_BACKOFF;
        loop {
            self.lease.wait_until_valid(|| self.outbox.is_closed()).await;
            // This is read first. Otherwise an alert could be enqueued after an empty batch was
            // taken and before the outbox was closed, and would never be sent.
            let is_closed = self.outbox.is_closed();
            let pending = self.outbox.peek(O::NAME, O::MAX_BATCH, IDLE_INTERVAL);
            if !self.lease.is_valid() {
                if is_closed {
                    return;
                }
                continue;
            }
            let mut result = self.deliver(&pending).await;
            if is_closed && (pending.alerts.is_empty() || result.is_err()) {
                break;
            }
            if result.is_ok() {
                result = self.output.on_idle(&self.outbox).await;
            }
            match result {
                Ok(()) => backoff = MIN_BACKOFF,
                Err(error) => {
                    self.report_failure(&error);
                    self.sleep_unless_closed(backoff).await;
                    backoff = (backoff * 2).min(MAX_BACKOFF);
                }
            }
        }
        self.output.close().await;
    }

    /// Sends the alerts, and then moves the output's cursor past them.
    async fn deliver(&mut self, pending: &PendingAlerts) -> Result<()> {
        let PendingAlerts { first, alerts } = pending;
        let rejections =
            if alerts.is_empty() { Vec::new() } else { self.output.deliver(alerts).await? };
        self.outbox.advance(O::NAME, first + alerts.len() as u64);
        metrics::count_delivered_alerts(O::NAME, alerts.len() - rejections.len());
        metrics::count_dropped_alerts(O::NAME, rejections.len());
        for reason in rejections {
            self.warnings.warn(format_args!("the {} output dropped an alert: {reason}", O::NAME));
        }
        Ok(())
    }

    fn report_failure(&mut self, error: &anyhow::Error) {
        metrics::count_output_failure(O::NAME);
        self.warnings
            .warn(format_args!("the {} output failed, and will try again: {error:#}", O::NAME));
    }

    async fn sleep_unless_closed(&self, duration: Duration) {
        let start = Instant::now();
        while start.elapsed() < duration && !self.outbox.is_closed() {
            tokio::time::sleep(CLOSE_POLL_INTERVAL).await;
        }
    }
}

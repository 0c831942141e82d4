//! Delivers alerts. Each output has its own thread, cursor and retries, so a dead one delays no other.

pub mod alert_json;
mod alertmanager;
mod http;
mod letter;
mod mandate;
mod metrics;
mod mqtt;
mod outbox;
mod webhook;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub use self::metrics::WAITING_ALERTS;
pub use alertmanager::Alertmanager;
pub use http::Endpoint;
use knomes_store::EncodedAlert;
pub use mandate::LeaderLease;
pub use mqtt::MqttPublisher;
pub use outbox::{Backpressure, Outbox, OutputCursor};
pub use webhook::Webhook;

use knomes_logging::Throttle;

const IDLE_PERIOD: Duration = Duration::from_millis(500);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub trait AlertOutput: Send + 'static {
    const NAME: &'static str;
    const MAX_BATCH: usize;

    /// Returns a reason for each letter that the receiver will never take. After an error, all are tried again.
    async fn deliver(&mut self, letters: &[Arc<EncodedAlert>]) -> anyhow::Result<Vec<String>>;

    /// Called between deliveries, and in silence.
    async fn on_idle(&mut self, _: &Outbox) -> anyhow::Result<()> {
        Ok(())
    }

    async fn close(&mut self) {}
}

type Show = dyn FnMut(&str) -> std::io::Result<()> + Send;

/// Shows lines of JSON.
pub struct LinePrinter(Box<Show>);

impl LinePrinter {
    pub fn new(print: impl FnMut(&str) -> std::io::Result<()> + Send + 'static) -> LinePrinter {
        LinePrinter(Box::new(print))
    }
}

impl AlertOutput for LinePrinter {
    const NAME: &'static str = "stdout";
    const MAX_BATCH: usize = 256;

    async fn deliver(&mut self, letters: &[Arc<EncodedAlert>]) -> anyhow::Result<Vec<String>> {
        (self.0)(&letters.iter().flat_map(|letter| [&letter.json, "\n"]).collect::<String>())?;
        Ok(Vec::new())
    }
}

type Work = Box<dyn FnOnce(Arc<Outbox>, LeaderLease) + Send>;

/// The outputs, before they are started.
#[derive(Default)]
pub struct Outputs(Vec<(&'static str, Work)>);

impl Outputs {
    pub fn add<O: AlertOutput>(&mut self, output: O) -> std::io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        metrics::declare_output(O::NAME);
        self.0.push((
            O::NAME,
            Box::new(move |outbox, mandate| runtime.block_on(serve(output, &outbox, &mandate))),
        ));
        Ok(())
    }

    pub fn names(&self) -> Vec<&'static str> {
        self.0.iter().map(|(name, _)| *name).collect()
    }

    /// Each ends once the outbox is closed and it has nothing more to send, or fails.
    pub fn start(
        self,
        outbox: &Arc<Outbox>,
        mandate: &LeaderLease,
    ) -> std::io::Result<Vec<JoinHandle<()>>> {
        let start = |(name, work): (&str, Work)| {
            let (outbox, mandate) = (outbox.clone(), mandate.clone());
            std::thread::Builder::new().name(name.into()).spawn(move || work(outbox, mandate))
        };
        self.0.into_iter().map(start).collect()
    }
}

async fn serve<O: AlertOutput>(mut output: O, outbox: &Outbox, mandate: &LeaderLease) {
    let (mut pause, mut warnings) = (SHORTEST_PAUSE, Throttle::default());

    loop {
        mandate.wait_until_valid(|| outbox.is_closed()).await;
        // Asked first, so that no letter can come between an empty look and the closing.
        let is_closed = outbox.is_closed();
        let (first, letters) = outbox.peek(O::NAME, O::MAX_BATCH, IDLE_PERIOD);
        match mandate.is_valid() {
            false if is_closed => return,
            false => continue,
            true => {}
        }
        let delivered =
            if letters.is_empty() { Ok(Vec::new()) } else { output.deliver(&letters).await };
        if let Ok(refusals) = &delivered {
            outbox.advance(O::NAME, first + letters.len() as u64);
            metrics::count_delivered_alerts(O::NAME, letters.len() - refusals.len());
            metrics::count_dropped_alerts(O::NAME, refusals.len());
            refusals.iter().for_each(|why| {
                warnings.warn(format_args!("the {} output dropped an alert: {why}", O::NAME))
            });
        }
        if is_closed && (letters.is_empty() || delivered.is_err()) {
            return output.close().await;
        }
        let Err(error) =
            (if delivered.is_ok() { output.on_idle(outbox).await } else { delivered.map(drop) })
        else {
            pause = SHORTEST_PAUSE;
            continue;
        };
        metrics::count_output_failure(O::NAME);
        warnings.warn(format_args!("the {} output failed, and will try again: {error:#}", O::NAME));
        let since = Instant::now();
        while since.elapsed() < pause && !outbox.is_closed() {
            tokio::time::sleep(SHORTEST_PAUSE / 2).await;
        }
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}

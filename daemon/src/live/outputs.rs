//! Gives each alert to standard output and to the MQTT publisher.

use knomes_engine::{Alert, Status};
use percent_encoding::percent_encode_byte;
use tokio::sync::mpsc;

use super::metrics;
use super::publisher::Letter;
use crate::alert_json;
use crate::logging::Throttle;

const MAX_LEVEL_CHARS: usize = 128;

/// Shows an alert, which it gets as JSON too.
pub(crate) type Printer = Box<dyn FnMut(&Alert, &str) -> std::io::Result<()> + Send>;

pub(super) struct Outputs {
    printer: Printer,
    outbox: mpsc::Sender<Letter>,
    topic: String,
    losses: Throttle,
}

impl Outputs {
    pub(super) fn new(printer: Printer, outbox: mpsc::Sender<Letter>, topic: String) -> Outputs {
        Outputs { printer, outbox, topic, losses: Throttle::default() }
    }

    pub(super) fn send(&mut self, alert: &Alert) {
        ::metrics::counter!(metrics::ALERTS, "kind" => alert.kind.clone(), "status" => alert.status.as_str()).increment(1);
        match alert.status {
            Status::Firing => ::metrics::gauge!(metrics::FIRING).increment(1),
            Status::Resolved => ::metrics::gauge!(metrics::FIRING).decrement(1),
            Status::Once => {}
        }
        let json = alert_json::to_json(alert);
        if let Err(error) = (self.printer)(alert, &json) {
            metrics::count_dropped_alert("stdout");
            self.losses.warn(format_args!("an alert was not written to standard output: {error}"));
        }
        if self.outbox.try_send(Letter { topic: topic_of(&self.topic, alert), json }).is_err() {
            metrics::count_dropped_alert("mqtt");
            self.losses.warn(format_args!(
                "an alert was not published: too many are waiting for the broker"
            ));
        }
    }
}

/// `PREFIX/UNIT/KEY/NAME`. Keys come from devices, so all that could upset a broker is escaped.
fn topic_of(prefix: &str, alert: &Alert) -> String {
    let mut topic = prefix.to_owned();
    for level in [alert.unit.as_deref(), alert.key.as_deref(), Some(&alert.name)] {
        topic.push('/');
        for c in level.unwrap_or("-").chars().take(MAX_LEVEL_CHARS) {
            if c.is_alphanumeric() || "-_.:".contains(c) {
                topic.push(c);
            } else {
                topic.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
            }
        }
    }
    topic
}

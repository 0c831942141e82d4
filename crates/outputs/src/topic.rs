//! Makes a letter of an alert.

use knomes_engine::{Alert, Status};
use knomes_store::EncodedAlert;
use percent_encoding::percent_encode_byte;

use super::outbox::{Change, Outbox};
use crate::alert_json;

const MAX_LEVEL_CHARS: usize = 128;

impl Outbox {
    pub fn enqueue(&self, alert: &Alert) {
        let change = match alert.status {
            Status::Firing => Change::Fires(alert.identity()),
            Status::Resolved => Change::Resolves(alert.identity()),
            Status::Once => Change::None,
        };
        self.add(EncodedAlert { route: route(alert), json: alert_json::to_json(alert) }, change);
    }
}

/// `UNIT/KEY/NAME`. Keys come from devices, so all that could upset a broker is escaped.
fn route(alert: &Alert) -> String {
    let escaped = |level: Option<&str>| {
        let mut text = String::new();
        for c in level.unwrap_or("-").chars().take(MAX_LEVEL_CHARS) {
            if c.is_alphanumeric() || "-_.:".contains(c) {
                text.push(c);
            } else {
                text.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
            }
        }
        text
    };
    [alert.unit.as_deref(), alert.key.as_deref(), Some(&alert.name)].map(escaped).join("/")
}

//! Where alerts leave the engine. An [`Output`] has no place for their details, so those wait in
//! the engine until the caller joins the two again.

use foldhash::HashMap;

use crate::types::{
    Alert, AlertDetails, DetailedAlert, DetailedGrouped, DetailedOutput, Grouped, Name, Output,
};

/// The details of the alerts that are in the caller's [`Output`].
#[derive(Default)]
pub(super) struct PendingDetails {
    /// A caller that never asks for details must not have them pile up.
    pub is_wanted: bool,
    by_alert_id: HashMap<u128, AlertDetails>,
}

impl PendingDetails {
    /// Keeps the details, and returns the alert without them.
    fn detach(&mut self, DetailedAlert { alert, details }: DetailedAlert) -> Alert {
        if self.is_wanted && details != AlertDetails::default() {
            self.by_alert_id.insert(alert.id, details);
        }
        alert
    }

    /// Gives each alert its details, and forgets all details.
    pub(super) fn attach(&mut self, output: Output) -> DetailedOutput {
        let mut by_alert_id = std::mem::take(&mut self.by_alert_id);
        let mut grouped = Vec::with_capacity(output.grouped.len());
        for Grouped { position, part, alert } in output.grouped {
            // The same record is also sent if its group ends while it fires.
            let details = by_alert_id.get(&alert.id).cloned().unwrap_or_default();
            let alert = DetailedAlert { alert, details };
            grouped.push(DetailedGrouped { position, part, alert });
        }
        let mut alerts = Vec::with_capacity(output.alerts.len());
        for alert in output.alerts {
            let details = by_alert_id.remove(&alert.id).unwrap_or_default();
            alerts.push(DetailedAlert { alert, details });
        }
        DetailedOutput { alerts, grouped, faults: output.faults, jobs: output.jobs }
    }
}

/// Appends alerts to the caller's output.
pub(super) struct Outlet<'a> {
    pub output: &'a mut Output,
    pub details: &'a mut PendingDetails,
}

impl Outlet<'_> {
    /// Adds an alert that is to be sent.
    pub(super) fn send(&mut self, alert: DetailedAlert) {
        self.output.alerts.push(self.details.detach(alert));
    }

    /// Adds an alert that the alert of a shared part replaces.
    pub(super) fn group(&mut self, part: Name, alert: DetailedAlert) {
        let position = self.output.alerts.len();
        self.output.grouped.push(Grouped { position, part, alert: self.details.detach(alert) });
    }
}

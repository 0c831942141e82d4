//! The reference monitor's anomalies, and the records of its alerts.

use std::collections::{BTreeMap, BTreeSet};

use super::{GLOBAL, Id, Naive, born};
use crate::model::{
    Anomaly, Datum, Expr, Form, Link, Placeholder, Script, Signal, Unit, signals_text,
};

/// The fields of an alert that the engine and the reference must agree on.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Record {
    pub seconds: u32,
    pub status: String,
    pub kind: String,
    pub name: String,
    pub unit: Option<String>,
    pub key: Option<String>,
    pub signal: String,
    pub suspects: BTreeSet<String>,
    pub reason: Option<&'static str>,
    /// The summary, if it comes from `say`.
    pub said: Option<String>,
    /// The readings that are values, as text.
    pub values: BTreeMap<String, String>,
}

fn plain_text(value: Option<Datum>) -> String {
    match value {
        None => "?".to_owned(),
        Some(Datum::Text(text)) => text.to_owned(),
        Some(datum @ (Datum::Bool(_) | Datum::Number(_))) => datum.to_string(),
    }
}

impl<'a> Naive<'a> {
    pub(super) fn check_anomaly(&mut self, id: Id, anomaly: &Anomaly) {
        let Anomaly { name, list, when, per, .. } = anomaly;
        if !self.all_hold(id, list) {
            return self.resolve(id, name, 0, "mode_ended");
        }
        if self.is_event(when) {
            if self.signals.contains(when) {
                self.outcome.records.push(self.anomaly_record(id, "once", anomaly));
            }
            return;
        }
        if self.is_provisional(id) {
            return;
        }
        match self.truth(id, &when.name) {
            None => return self.resolve(id, name, 0, "unknown"),
            Some(truth) if truth != when.truth => return self.resolve(id, name, 0, "recovered"),
            Some(_) => {}
        }
        let code = per.as_ref().and_then(|per| self.value(id, per));
        let instance = &self.instances[&id];
        if instance.firing.contains_key(&(name.clone(), 0)) {
            let fired_for = instance.fired_for[name];
            let is_ending = fired_for.is_some() && self.is_in_off_delay(id, &when.name);
            if code.is_none() || code == fired_for || is_ending {
                return;
            }
            self.count("fired anew for another value");
            self.resolve(id, name, 0, "recovered");
        }
        self.instance(id).fired_for.insert(name.clone(), code);
        self.raise(id, (name.clone(), 0), self.anomaly_record(id, "firing", anomaly));
    }

    fn anomaly_record(&self, id: Id, status: &str, anomaly: &Anomaly) -> Record {
        let when = std::slice::from_ref(&anomaly.when);
        let mut record =
            self.record(id, status, "anomaly", &anomaly.name, when, vec![anomaly.suspect]);
        if let Some(per) = &anomaly.per {
            self.add_readings(id, per, &mut record.values);
        }
        self.with_say(id, &anomaly.say, record)
    }

    pub(super) fn raise(&mut self, id: Id, name: (String, usize), record: Record) {
        if !self.instances[&id].firing.contains_key(&name) {
            self.instance(id).firing.insert(name, record.clone());
            self.outcome.records.push(record);
        }
    }

    pub(super) fn resolve(&mut self, id: Id, name: &str, step: usize, reason: &'static str) {
        if let Some(mut record) = self.instance(id).firing.remove(&(name.into(), step)) {
            record.seconds = self.now;
            record.status = "resolved".into();
            record.reason = Some(reason);
            self.outcome.records.push(record);
        }
    }

    fn visible(&self, id: Id) -> impl Iterator<Item = &'a Unit> {
        [&self.model[0], self.unit(id)].into_iter()
    }

    pub(super) fn upstream(
        &self,
        id: Id,
        signals: &[Signal],
        stop: Option<&Signal>,
    ) -> Vec<&'static str> {
        let mut parts = Vec::new();
        let chains =
            self.visible(id).flat_map(|unit| unit.chains.iter().map(move |chain| (unit, chain)));
        for (owner, (_, links)) in chains.filter(|(_, (list, _))| self.all_hold(id, list)) {
            // In a global chain, `born` is the global instance's own.
            let is_own_chain = owner.name == self.unit(id).name;
            let is_mark_of = |link: &Link, wanted: &[Signal]| match link {
                Link::Mark(mark) => wanted.contains(mark) && (*mark != born() || is_own_chain),
                Link::Part(_) => false,
            };
            for at in (0..links.len()).filter(|at| is_mark_of(&links[*at], signals)) {
                let way = links[..at]
                    .iter()
                    .rev()
                    .take_while(|link| !is_mark_of(link, stop.cloned().as_slice()));
                for link in way {
                    if let Link::Part(part) = link {
                        parts.push(*part);
                    }
                }
            }
        }
        parts
    }

    pub(super) fn step_record(
        &self,
        id: Id,
        status: &str,
        kind: &str,
        script: &Script,
        step: usize,
        cause: &Signal,
    ) -> Record {
        let signals = &script.steps[step].signals;
        let parts = self.upstream(id, signals, Some(cause));
        let mut record = self.record(id, status, kind, &script.name, signals, parts);
        for earlier in script.steps[..step].iter().flat_map(|step| &step.signals) {
            self.add_readings(id, &earlier.name, &mut record.values);
        }
        self.with_say(id, &script.say, record)
    }

    pub(super) fn with_say(&self, id: Id, say: &[Placeholder], mut record: Record) -> Record {
        for placeholder in say {
            if let Placeholder::Value(name) | Placeholder::Rounded(name) = placeholder {
                self.add_readings(id, name, &mut record.values);
            }
        }
        let words = say.iter().map(|placeholder| match placeholder {
            Placeholder::Key => id.1.to_owned(),
            Placeholder::Unit => self.unit(id).name.clone().unwrap(),
            Placeholder::Value(name) => plain_text(self.value(id, name)),
            Placeholder::Rounded(name) => match self.value(id, name) {
                Some(Datum::Number(number)) => format!("{number:.1}"),
                other => plain_text(other),
            },
        });
        let text = words.collect::<Vec<_>>().join(" ");
        if !say.is_empty() {
            record.said = Some(format!("said {text}"));
        }
        record
    }

    /// Adds the known values that a signal or a value is computed from.
    pub(super) fn add_readings(&self, id: Id, name: &str, readings: &mut BTreeMap<String, String>) {
        let Some(form) = self.form(name) else { return };
        if let Form::Value { .. } = form
            && let Some(datum) = self.value(id, name)
        {
            readings.insert(name.into(), plain_text(Some(datum)));
        }
        for input in form.exprs().into_iter().flat_map(Expr::nested_inputs) {
            if let Some(name) = input.name() {
                self.add_readings(id, name, readings);
            }
        }
    }

    pub(super) fn record(
        &self,
        id: Id,
        status: &str,
        kind: &str,
        name: &str,
        signals: &[Signal],
        parts: Vec<&str>,
    ) -> Record {
        let covers: Vec<_> = self.visible(id).flat_map(|unit| &unit.covers).collect();
        let mut finer: BTreeSet<&str> = parts.into_iter().collect();
        let mut coarser = finer.clone();
        for (coarse, fine) in covers.iter().cycle().take(covers.len().pow(2)) {
            if finer.contains(coarse) {
                finer.insert(fine);
            }
            if coarser.contains(fine) {
                coarser.insert(coarse);
            }
        }
        let mut values = BTreeMap::new();
        for signal in signals {
            self.add_readings(id, &signal.name, &mut values);
        }
        Record {
            seconds: self.now,
            status: status.into(),
            kind: kind.into(),
            name: name.into(),
            unit: self.unit(id).name.clone(),
            key: if id == GLOBAL { None } else { Some(id.1.to_owned()) },
            signal: signals_text(signals, " or "),
            suspects: finer.union(&coarser).map(|part| part.to_string()).collect(),
            reason: None,
            said: None,
            values,
        }
    }
}

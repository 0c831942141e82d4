//! The baseline: the workload's rules, written directly in Rust.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, BufWriter, Write};

use serde::Deserialize;

use crate::workload::{Event, WINDOW_MICROS, alert_key};

const LAST_STEP: u8 = 5;
/// The part that is suspected when a step is missed, by the step's number.
const PARTS: [&str; 6] = ["", "", "feeder", "clamp", "spindle", "ejector"];

#[derive(Clone, Copy, Default)]
struct Machine {
    /// The step that the run waits for, or 0 if there is no run.
    awaits: u8,
    /// A bit for each step whose alert is firing.
    firing: u8,
    /// The deadline in microseconds, or 0 if there is none.
    due: i64,
}

#[derive(Default)]
pub(crate) struct HandWrittenMonitor {
    machines: Vec<Machine>,
    /// All windows are equal, so deadlines come in the order that they were set.
    deadlines: VecDeque<(i64, u32)>,
    /// The missed step, and whether it now fires or resolves.
    pub alerts: Vec<(Event, &'static str)>,
}

impl HandWrittenMonitor {
    #[inline]
    pub(crate) fn handle(&mut self, event: Event) {
        while let Some((due, id)) = self.deadlines.pop_front_if(|(due, _)| *due < event.micros) {
            let machine = &mut self.machines[id as usize];
            if machine.due == due {
                if machine.firing & 1 << machine.awaits == 0 {
                    self.alerts
                        .push((Event { micros: due, machine: id, step: machine.awaits }, "firing"));
                }
                machine.due = 0;
                machine.firing |= 1 << machine.awaits;
            }
        }
        if self.machines.len() <= event.machine as usize {
            self.machines.resize(event.machine as usize + 1, Machine::default());
        }
        let machine = &mut self.machines[event.machine as usize];
        if machine.awaits != event.step && (event.step != 1 || machine.due != 0) {
            return;
        }
        if machine.firing & 1 << event.step != 0 {
            machine.firing &= !(1 << event.step);
            self.alerts.push((event, "resolved"));
        }
        if event.step == LAST_STEP {
            machine.awaits = 0;
            machine.due = 0;
        } else {
            machine.awaits = event.step + 1;
            machine.due = event.micros + WINDOW_MICROS;
            self.deadlines.push_back((machine.due, event.machine));
        }
    }
}

pub(crate) fn alert_key_of((Event { micros, machine, step }, status): (Event, &str)) -> String {
    alert_key(micros, status, &format!("m{machine}"), &format!("s{step}"), PARTS[usize::from(step)])
}

#[derive(Deserialize)]
struct Line<'a> {
    time: f64,
    topic: &'a str,
    #[serde(borrow)]
    payload: Payload<'a>,
}

#[derive(Deserialize)]
struct Payload<'a> {
    step: &'a str,
}

/// The whole program: JSON lines in, and alerts out.
pub(crate) fn replay(path: &str) {
    let mut input = BufReader::with_capacity(256 << 10, std::fs::File::open(path).unwrap());
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut monitor = HandWrittenMonitor::default();
    let mut ids = foldhash::HashMap::<String, u32>::default();
    let mut keys = Vec::new();
    let mut text = String::new();
    while input.read_line(&mut text).unwrap() > 0 {
        let line: Line<'_> = serde_json::from_str(&text).unwrap();
        let key =
            line.topic.strip_prefix("plant/").and_then(|rest| rest.strip_suffix("/state")).unwrap();
        let machine = ids.get(key).copied().unwrap_or_else(|| {
            keys.push(key.to_owned());
            *ids.entry(key.into()).or_insert(keys.len() as u32 - 1)
        });
        monitor.handle(Event {
            micros: (line.time * 1e6).round() as i64,
            machine,
            step: line.payload.step.as_bytes()[1] - b'0',
        });
        for (Event { micros, machine, step }, status) in monitor.alerts.drain(..) {
            let time = jiff::Timestamp::from_microsecond(micros).unwrap();
            let key = &keys[machine as usize];
            let part = PARTS[usize::from(step)];
            writeln!(out, r#"{{"time":"{time:.3}","status":"{status}","key":"{key}","signal":"s{step}","suspects":["{part}"]}}"#).unwrap();
        }
        text.clear();
    }
}

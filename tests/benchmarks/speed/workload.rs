//! Machines that go round a cycle of five steps, and skip one now and then.

use fastrand::Rng;

pub(crate) const RULES: &str = r#"unit machine {
    event s1 on "plant/{machine}/state" when step == "s1".
    event s2 on "plant/{machine}/state" when step == "s2".
    event s3 on "plant/{machine}/state" when step == "s3".
    event s4 on "plant/{machine}/state" when step == "s4".
    event s5 on "plant/{machine}/state" when step == "s5".
    script cycle lenient: s1 -> s2 within 2s -> s3 within 2s -> s4 within 2s -> s5 within 2s.
    chain line: [s1] -> feeder -> [s2] -> clamp -> [s3] -> spindle -> [s4] -> ejector -> [s5].
}"#;
pub(crate) const WINDOW_MICROS: i64 = 2_000_000;
pub(crate) const MACHINES: usize = 10_000;
const START_MILLIS: i64 = 1_700_000_000_000;

#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub micros: i64,
    pub machine: u32,
    pub step: u8,
}

/// Each machine takes a step about once a second. From `first_faulty_step` on, one in a hundred is skipped.
pub(crate) fn events(machines: usize, steps: usize, first_faulty_step: usize) -> Vec<Event> {
    let mut rng = Rng::with_seed(1);
    let mut events = Vec::new();
    for machine in 0..machines as u32 {
        let phase = rng.i64(0..1000);
        for number in 0..steps {
            let micros = (START_MILLIS + phase + 1000 * number as i64 + rng.i64(0..400)) * 1000;
            if number < first_faulty_step || rng.u8(..100) > 0 {
                events.push(Event { micros, machine, step: (number % 5) as u8 + 1 });
            }
        }
    }
    events.sort_by_key(|event| event.micros);
    events
}

impl Event {
    pub(crate) fn topic(self) -> String {
        format!("plant/m{}/state", self.machine)
    }

    pub(crate) fn payload(self) -> String {
        let noise = self.micros / 1000 % 97;
        format!(r#"{{"step":"s{}","rpm":{},"temp":{}.5}}"#, self.step, 1350 + noise, 40 + noise / 3)
    }

    pub(crate) fn line(self) -> String {
        format!(
            "{{\"time\":{:.3},\"topic\":\"{}\",\"payload\":{}}}\n",
            self.micros as f64 / 1e6,
            self.topic(),
            self.payload()
        )
    }
}

/// What contenders must agree on.
pub(crate) fn alert_key(
    micros: i64,
    status: &str,
    key: &str,
    signal: &str,
    suspect: &str,
) -> String {
    format!("{} {status} {key} {signal} {suspect}", micros / 1000)
}

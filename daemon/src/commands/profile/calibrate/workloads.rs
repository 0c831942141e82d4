//! Synthetic workloads to calibrate with. Each one stresses a different cost.

use std::fmt::Write;

const START_SECONDS: f64 = 1.7e9;
const MESSAGES_PER_SECOND: f64 = 1e3;
/// The position of an open valve. A shut one is at 0.
const OPEN_POSITION: u8 = 100;
/// The `at` of the first idle event. No valve is ever there.
const FIRST_IDLE_POSITION: usize = 200;
const NORMAL_BAR: usize = 6;
/// This pressure passes the lowest limit, and no other.
const FAULTY_BAR: usize = 60;
const LOWEST_LIMIT_BAR: usize = 50;
const LIMIT_STEP_BAR: usize = 100;

const GRAPH_VERTICES: usize = 10_000;
const GRAPH_EDGES: usize = 4 * GRAPH_VERTICES;
/// A goal that follows many edges of [`random_graph`].
pub(super) const TRIANGLE_GOAL: &str = "pipe(A, B), pipe(B, C), pipe(C, A)";

/// The shape of the rules and the traffic of a plant of valves.
#[derive(Clone, Copy)]
pub(super) struct Workload {
    valves: usize,
    /// The number of fields in each payload that no rule reads.
    idle_fields: usize,
    /// The number of pressure limits that each message is tested against.
    limits: usize,
    /// The number of events whose conditions are never true.
    idle_events: usize,
    /// One message in this many is out of range.
    fault_every: usize,
    has_clauses: bool,
    pub is_csv: bool,
}

pub(super) const PLAIN: Workload = Workload {
    valves: 2_000,
    idle_fields: 1,
    limits: 1,
    idle_events: 0,
    fault_every: 500,
    has_clauses: false,
    is_csv: false,
};
pub(super) const MANY_LIMITS: Workload = Workload { limits: 6, fault_every: 100, ..PLAIN };
pub(super) const WIDE_PAYLOADS: Workload = Workload { idle_fields: 12, ..PLAIN };

pub(super) const WORKLOADS: [Workload; 8] = [
    PLAIN,
    MANY_LIMITS,
    WIDE_PAYLOADS,
    Workload { idle_events: 16, limits: 0, ..PLAIN },
    Workload { fault_every: 6, idle_fields: 0, ..PLAIN },
    Workload { has_clauses: true, ..PLAIN },
    Workload { is_csv: true, ..PLAIN },
    Workload { valves: 20_000, limits: 2, idle_fields: 4, ..PLAIN },
];

impl Workload {
    /// The rules for a unit with this name.
    pub(super) fn rules(self, unit: &str) -> String {
        let topic = format!("\"works/hall/{{{unit}}}/data\"");
        let mut body = format!(
            "event opened on {topic} when at == {OPEN_POSITION}. event shut on {topic} when at == 0.
             script stroke lenient: opened -> shut within 1h."
        );
        for n in 0..self.limits {
            let limit = LOWEST_LIMIT_BAR + LIMIT_STEP_BAR * n;
            body += &format!(
                " state high{n} on {topic} when bar > {limit}. anomaly a{n} when high{n}."
            );
        }
        for n in 0..self.idle_events {
            body += &format!(" event e{n} on {topic} when at == {}.", FIRST_IDLE_POSITION + n);
        }
        let clauses = format!(
            "on {topic} call tally({unit}, at). last(none, 0).
             tally(V, At) :- wanted(At), last(V, \"At\"). wanted(At) :- At >= 0, At < 1000."
        );
        format!("unit {unit} {{ {body} }}\n{}\n", if self.has_clauses { &clauses } else { "" })
    }

    /// The text of a recording. It is the same every time.
    pub(super) fn recording(self, messages: usize) -> String {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut text = String::from(if self.is_csv { "time,topic,value\n" } else { "" });
        let idle: String = (0..self.idle_fields).map(|n| format!(",\"idle{n}\":{n}7.25")).collect();
        for number in 0..messages {
            let time = format!("{:.3}", START_SECONDS + number as f64 / MESSAGES_PER_SECOND);
            let topic = format!("works/hall/v{}/data", rng.usize(..self.valves));
            let at = OPEN_POSITION * rng.u8(..2);
            let bar = if rng.usize(..self.fault_every) == 0 { FAULTY_BAR } else { NORMAL_BAR };
            // Writing to a string cannot fail.
            let _ = if self.is_csv {
                writeln!(text, "{time},{topic},{at}")
            } else {
                writeln!(
                    text,
                    r#"{{"time":{time},"topic":"{topic}","payload":{{"at":{at},"bar":{bar}{idle}}}}}"#
                )
            };
        }
        text
    }
}

/// The facts of a random graph. It is the same every time.
pub(super) fn random_graph() -> String {
    let mut rng = fastrand::Rng::with_seed(0);
    let edge =
        |number| format!("pipe(v{}, v{}).\n", number % GRAPH_VERTICES, rng.usize(..GRAPH_VERTICES));
    (0..GRAPH_EDGES).map(edge).collect()
}

//! Made-up rules and traffic to calibrate with. Each stresses another of the costs.

use std::fmt::Write;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    valves: usize,
    /// Fields in each payload that no rule reads.
    idle_fields: usize,
    /// States that each message has to be tested for.
    limits: usize,
    /// Events whose conditions do not hold.
    idle_events: usize,
    /// One message in this many is out of range.
    fault_every: usize,
    has_clauses: bool,
    pub is_csv: bool,
}

const PLAIN: Sample = Sample {
    valves: 2_000,
    idle_fields: 1,
    limits: 1,
    idle_events: 0,
    fault_every: 500,
    has_clauses: false,
    is_csv: false,
};

pub(super) const SAMPLES: [Sample; 8] = [
    PLAIN,
    Sample { limits: 6, fault_every: 100, ..PLAIN },
    Sample { idle_fields: 12, ..PLAIN },
    Sample { idle_events: 16, limits: 0, ..PLAIN },
    Sample { fault_every: 6, idle_fields: 0, ..PLAIN },
    Sample { has_clauses: true, ..PLAIN },
    Sample { is_csv: true, ..PLAIN },
    Sample { valves: 20_000, limits: 2, idle_fields: 4, ..PLAIN },
];

impl Sample {
    pub(super) fn rules(self, unit: &str) -> String {
        let topic = format!("\"works/hall/{{{unit}}}/data\"");
        let mut body = format!(
            "event opened on {topic} when at == 100. event shut on {topic} when at == 0.
             script stroke lenient: opened -> shut within 1h."
        );
        // Writing to a string cannot fail.
        for n in 0..self.limits {
            let limit = 50 + 100 * n;
            let _ = write!(
                body,
                " state high{n} on {topic} when bar > {limit}. anomaly a{n} when high{n}."
            );
        }
        for n in 0..self.idle_events {
            let _ = write!(body, " event e{n} on {topic} when at == {}.", 200 + n);
        }
        let clauses = format!(
            "on {topic} call tally({unit}, at). last(none, 0).
             tally(V, At) :- wanted(At), last(V, \"At\"). wanted(At) :- At >= 0, At < 1000."
        );
        format!("unit {unit} {{ {body} }}\n{}\n", if self.has_clauses { &clauses } else { "" })
    }

    pub(super) fn recording(self, messages: usize) -> String {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut text = String::from(if self.is_csv { "time,topic,value\n" } else { "" });
        let idle =
            String::from_iter((0..self.idle_fields).map(|n| format!(",\"idle{n}\":{n}7.25")));
        for number in 0..messages {
            let time = format!("{:.3}", 1.7e9 + number as f64 / 1e3);
            let topic = format!("works/hall/v{}/data", rng.usize(..self.valves));
            let (at, bar) =
                (100 * rng.u8(..2), if rng.usize(..self.fault_every) == 0 { 60 } else { 6 });
            let _ = match self.is_csv {
                true => writeln!(text, "{time},{topic},{at}"),
                false => writeln!(
                    text,
                    r#"{{"time":{time},"topic":"{topic}","payload":{{"at":{at},"bar":{bar}{idle}}}}}"#
                ),
            };
        }
        text
    }
}

/// A random graph, and a goal that follows many of its edges.
pub(super) fn graph() -> (String, &'static str) {
    const VERTICES: usize = 10_000;
    let mut rng = fastrand::Rng::with_seed(0);
    let edge = |from| format!("pipe(v{}, v{}).\n", from % VERTICES, rng.usize(..VERTICES));
    ((0..4 * VERTICES).map(edge).collect(), "pipe(A, B), pipe(B, C), pipe(C, A)")
}

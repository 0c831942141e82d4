//! What a study found, and its form as JSON.

use std::io::Write;

use knomes_engine::Strategy;
use knomes_engine::profile::{Latency, Timing};
use serde_json::{Value, json};

pub(super) struct Study {
    /// The goal or the recording, in words.
    pub subject: String,
    pub machine: String,
    /// For each number of PEs: with the engine's own placement, and with the other.
    pub rows: Vec<[Figures; 2]>,
    pub verdict: Option<Verdict>,
}

/// What was asked for, and the fewest PEs that give it.
pub(super) struct Verdict {
    pub rate: Option<f64>,
    pub latency: Option<f64>,
    pub fewest_pes: Option<usize>,
}

#[derive(Clone)]
pub(super) struct Figures {
    pub placement: Strategy,
    pub timing: Timing,
    /// With the start of the process, for a recording.
    pub seconds: f64,
    pub speed_up: f64,
    /// Answers or alerts.
    pub results: usize,
    /// For a recording.
    pub pacing: Option<Pacing>,
}

#[derive(Clone, Copy)]
pub(super) struct Pacing {
    pub highest_rate: f64,
    pub latency: Latency,
    pub keeps_up: bool,
}

impl Figures {
    pub(super) fn new(timing: Timing, placement: Strategy, results: usize) -> Figures {
        Figures { placement, seconds: timing.seconds, timing, speed_up: 1.0, results, pacing: None }
    }

    pub(super) fn pes(&self) -> usize {
        self.timing.pes.len()
    }

    pub(super) fn keeps_up(&self) -> bool {
        self.pacing.is_some_and(|pacing| pacing.keeps_up)
    }

    pub(super) fn placement(&self) -> &'static str {
        if self.placement == Strategy::Anneal { "annealing" } else { "hashing" }
    }

    pub(super) fn inferences_per_second(&self) -> f64 {
        self.timing.inferences as f64 / self.seconds
    }

    fn to_json(&self) -> Value {
        let (timing, pes) = (&self.timing, self.timing.hottest_pes().into_iter());
        let vertices = timing.hottest_vertices.iter();
        let mut object = json!({
            "pes": self.pes(),
            "placement": self.placement(),
            "seconds": self.seconds,
            "inferences": timing.inferences,
            "inferences_per_second": self.inferences_per_second(),
            "speed_up": self.speed_up,
            "utilisation": timing.utilisation(),
            "messages": timing.messages,
            "hops_per_message": timing.hops_per_message(),
            "mean_queue": timing.mean_queue,
            "longest_queue": timing.longest_queue,
            "hottest_pes": Value::from_iter(pes.map(|(pe, busy)| json!({"pe": pe, "utilisation": busy}))),
            "hottest_vertices":
                Value::from_iter(vertices.map(|it| json!({"vertex": it.vertex, "messages": it.messages}))),
            "other_utilisation": Value::from_iter(timing.others.iter().copied()),
        });
        object[if self.pacing.is_some() { "alerts" } else { "answers" }] = self.results.into();
        if let Some(Pacing { highest_rate, latency, .. }) = self.pacing {
            let Latency { median, p90, p99, max } = latency;
            object["highest_rate"] = highest_rate.into();
            object["latency_seconds"] = json!({"p50": median, "p90": p90, "p99": p99, "max": max});
        }
        object
    }
}

pub(super) fn write_json(study: &Study, out: &mut dyn Write) -> std::io::Result<()> {
    study.rows.iter().try_for_each(|[own, other]| {
        let mut object = own.to_json();
        object["other_placement"] = other.to_json();
        if let Some(verdict) = &study.verdict {
            object["keeps_up"] = own.keeps_up().into();
            object["fewest_pes"] = verdict.fewest_pes.into();
        }
        writeln!(out, "{object}")
    })
}

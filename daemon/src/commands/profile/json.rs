//! `profile --json`: a prediction as JSON Lines, with one object for each number of PEs.

use std::io::Write;

use knomes_engine::profile::Latency;
use serde_json::{Value, json};

use super::prediction::{Prediction, SimulationResult, Throughput};

pub(super) fn write(prediction: &Prediction, out: &mut dyn Write) -> std::io::Result<()> {
    for point in &prediction.points {
        let mut object = to_json(&point.primary);
        object["other_placement"] = to_json(&point.alternative);
        if let Some(sizing) = &prediction.sizing {
            object["keeps_up"] = point.primary.keeps_up().into();
            object["fewest_pes"] = sizing.fewest_pes.into();
        }
        writeln!(out, "{object}")?;
    }
    Ok(())
}

fn to_json(result: &SimulationResult) -> Value {
    let timing = &result.timing;
    let hottest_pes: Value = timing
        .hottest_pes()
        .into_iter()
        .map(|(pe, utilisation)| json!({"pe": pe, "utilisation": utilisation}))
        .collect();
    let hottest_vertices: Value = timing
        .hottest_vertices
        .iter()
        .map(|hot| json!({"vertex": hot.vertex, "messages": hot.messages}))
        .collect();
    let other_utilisation: Value = timing.others.iter().copied().collect();
    let mut object = json!({
        "pes": result.pes(),
        "placement": result.placement_name(),
        "seconds": result.seconds,
        "inferences": timing.inferences,
        "inferences_per_second": result.inferences_per_second(),
        "speed_up": result.speed_up,
        "utilisation": timing.utilisation(),
        "messages": timing.messages,
        "hops_per_message": timing.hops_per_message(),
        "mean_queue": timing.mean_queue,
        "longest_queue": timing.longest_queue,
        "hottest_pes": hottest_pes,
        "hottest_vertices": hottest_vertices,
        "other_utilisation": other_utilisation,
    });
    if let Some(Throughput { highest_rate, latency, .. }) = result.throughput {
        let Latency { median, p90, p99, max } = latency;
        object["alerts"] = result.results.into();
        object["highest_rate"] = highest_rate.into();
        object["latency_seconds"] = json!({"p50": median, "p90": p90, "p99": p99, "max": max});
    } else {
        object["answers"] = result.results.into();
    }
    object
}

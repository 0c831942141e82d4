//! Measures the two costs that only queries pay: a hop between threads, and a row of a result.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use anyhow::Result;
use knomes_engine::profile::{Goal, Machine, Micros};
use knomes_engine::{Graph, Options, Output, QueryOptions, QueryView, Strategy};
use knomes_monitor::Monitor;

use super::files::compile;
use super::measure::{MICROS_PER_SECOND, median, repeat, timed};
use super::workloads::{TRIANGLE_GOAL, random_graph};
use crate::commands::common::goals;

const ROUND_TRIPS: usize = 2_000;

/// How long a message takes to reach a thread that is waiting for it, by a ping-pong test.
pub(super) fn hop_micros() -> f64 {
    let (ping_sender, ping_receiver) = crossbeam_channel::bounded(1);
    let (pong_sender, pong_receiver) = crossbeam_channel::bounded(1);
    std::thread::scope(|scope| {
        scope.spawn(move || while ping_receiver.recv().is_ok() && pong_sender.send(()).is_ok() {});
        // This closure owns the sender, so the other thread stops when it ends.
        let (micros, ()) = timed(move || {
            for _ in 0..ROUND_TRIPS {
                if ping_sender.send(()).is_err() || pong_receiver.recv().is_err() {
                    break;
                }
            }
        });
        micros / (2 * ROUND_TRIPS) as f64
    })
}

/// The measured time of a query, divided by its simulated time when a row costs one microsecond.
pub(super) fn row_micros(machine: &Machine) -> Result<f64> {
    let rulebook = compile(&random_graph())?;
    let query = goals::compile(&rulebook, TRIANGLE_GOAL)?;
    let graph = Graph::new(rulebook.clone(), NonZeroUsize::MIN, Strategy::Hash, 0);
    let discard = &mut |_: &[_]| ControlFlow::Continue(());
    let measured_micros = median(repeat(|| {
        let (micros, outcome) =
            timed(|| graph.ask(&query, &QueryView::default(), QueryOptions::default(), discard));
        outcome?;
        Ok(micros)
    })?);

    let mut unit_machine = machine.clone();
    unit_machine.costs.row = Some(Micros(1.0));
    let mut monitor = Monitor::new(rulebook, Options::default())?;
    let goal = Goal::new(&mut monitor.engine, &unit_machine, &query, &mut Output::default())?;
    let simulated = goal.simulate(NonZeroUsize::MIN, (Strategy::Hash, 0), discard)?;
    Ok(measured_micros / (MICROS_PER_SECOND * simulated.seconds))
}

//! Predicts the timing of one query, in the way that the machine's protocol would run it.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::Arc;

use knomes_rules::{Query, Term};

use super::machine::{Costs, Machine, Protocol};
use super::simulator::{Service, Simulator, WorkloadModel};
use super::timing::Timing;
use super::{dataflow_driver, lee_protocol};
use crate::compile::Rulebook;
use crate::query::graph::{Graph, Interconnect, Strategy, Terms};
use crate::query::plan::{self, Sources};
use crate::runtime::Engine;
use crate::shard::QueryView;
use crate::solve::Trace;
use crate::types::{EngineError, EvalError, Limits, Output, Sink, WorkCounts};

/// A query that is ready to be simulated on one machine, with any number of PEs.
pub struct Goal<'a> {
    rulebook: Arc<Rulebook>,
    machine: &'a Machine,
    query: &'a Query,
    evaluation: Evaluation,
}

/// How a goal is evaluated.
///
/// The last two do the same work however they are timed. So the reference interpreter has run them
/// once, and each simulation repeats their answers.
enum Evaluation {
    /// The dataflow evaluator runs again in each simulation.
    Planned(QueryView),
    /// Lee's protocol replays the trace.
    Traced { trace: Trace, answers: Vec<Vec<Term>> },
    /// The goal cannot be planned, so it is a single job.
    Sequential { work: WorkCounts, answers: Vec<Vec<Term>> },
}

struct SingleJob<'a> {
    costs: &'a Costs,
    work: WorkCounts,
}

impl WorkloadModel for SingleJob<'_> {
    type Payload = ();

    fn serve(&mut self, _: usize, (): (), service: &mut Service<()>) {
        service.micros = self.costs.job_micros(self.work);
        service.inferences = self.work.inferences();
    }
}

fn is_plannable(rulebook: &Arc<Rulebook>, query: &Query, view: &QueryView) -> bool {
    let graph = Graph::new(rulebook.clone(), NonZeroUsize::MIN, Strategy::Hash, 0);
    let terms = Terms::new(&graph.dictionary);
    plan::plan(query, &Sources::new(&graph, view, &terms)).is_ok()
}

fn repeat_answers(answers: &[Vec<Term>], sink: Sink<'_>) {
    for answer in answers {
        if sink(answer).is_break() {
            break;
        }
    }
}

impl<'a> Goal<'a> {
    /// Prepares to simulate the query on the engine's current state.
    ///
    /// Unless the machine would plan the query, it runs now, in the engine. Its alerts and its
    /// error then go to `output`.
    pub fn new(
        engine: &mut Engine,
        machine: &'a Machine,
        query: &'a Query,
        output: &mut Output,
    ) -> Result<Goal<'a>, EngineError> {
        let rulebook = engine.rulebook().clone();
        let view = engine.query_view(query, output)?;
        if machine.protocol == Protocol::Planned
            && !query.has_effects
            && is_plannable(&rulebook, query, &view)
        {
            return Ok(Goal { rulebook, machine, query, evaluation: Evaluation::Planned(view) });
        }
        let mut answers = Vec::new();
        let mut work = WorkCounts::default();
        let mut trace = match machine.protocol {
            Protocol::Written => Some(Trace::new()),
            Protocol::Planned => None,
        };
        engine.solve(Limits::default(), output, |solver| {
            solver.trace = trace.take();
            let result = solver.ask(&query.rule, &mut |answer| {
                answers.push(answer.to_vec());
                ControlFlow::Continue(())
            });
            trace = solver.trace.take();
            work = solver.work_counts();
            result
        })?;
        let evaluation = match trace {
            Some(trace) => Evaluation::Traced { trace, answers },
            None => Evaluation::Sequential { work, answers },
        };
        Ok(Goal { rulebook, machine, query, evaluation })
    }

    /// Whether one PE has to do all the work, because the query has effects or cannot be planned.
    pub fn is_sequential(&self) -> bool {
        matches!(self.evaluation, Evaluation::Sequential { .. })
    }

    /// Simulates the query on `pes` PEs, and gives each answer to `sink`. The vertices are placed
    /// with the given strategy and random seed.
    pub fn simulate(
        &self,
        pes: NonZeroUsize,
        (strategy, seed): (Strategy, u64),
        sink: Sink<'_>,
    ) -> Result<Timing, EvalError> {
        let machine = self.machine;
        let interconnect = Interconnect::new(machine.topology, pes.get());
        let place_graph =
            || Graph::on_interconnect(self.rulebook.clone(), interconnect, strategy, seed);
        match &self.evaluation {
            Evaluation::Planned(view) => self.simulate_planned(&place_graph(), view, sink),
            Evaluation::Traced { trace, answers } => {
                repeat_answers(answers, sink);
                Ok(lee_protocol::simulate(&trace.activations, &place_graph(), machine))
            }
            Evaluation::Sequential { work, answers } => {
                repeat_answers(answers, sink);
                let job = SingleJob { costs: &machine.costs, work: *work };
                let mut simulator = Simulator::new(machine, pes.get(), &[], job);
                simulator.inject(0.0, 0, ());
                Ok(simulator.run_to_end())
            }
        }
    }

    fn simulate_planned(
        &self,
        graph: &Graph,
        view: &QueryView,
        sink: Sink<'_>,
    ) -> Result<Timing, EvalError> {
        let terms = Terms::new(&graph.dictionary);
        // This cannot fail: the query had a plan on one shard, and the number makes no difference.
        let Ok(plan) = plan::plan(self.query, &Sources::new(graph, view, &terms)) else {
            return Ok(Timing::default());
        };
        let (timing, mut summary) =
            dataflow_driver::simulate(&plan, &graph.placement, &terms, self.machine, sink);
        graph.check_failure(&plan, &mut summary)?;
        Ok(timing)
    }
}

//! One goal on a machine.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashMap;
use knomes_rules::{Query, Term};

use super::dataflow_driver;
use super::lee_protocol::{Payload, Written};
use super::machine::{Machine, Protocol};
use super::simulator::{Service, Simulator, Work};
use super::timing::{Timing, hottest};
use crate::compile::Rulebook;
use crate::query::graph::{Graph, Strategy, Terms, Wiring};
use crate::query::plan::{self, Sources};
use crate::runtime::Engine;
use crate::shard::QueryView;
use crate::solve::Trace;
use crate::types::{EngineError, EvalError, Limits, Output, Sink, WorkCounts};

pub struct Goal<'a> {
    rulebook: Arc<Rulebook>,
    machine: &'a Machine,
    query: &'a Query,
    way: Way,
}

enum Way {
    /// The shards' own state machines run anew in each simulation.
    Planned(QueryView),
    /// These do the same work however it is timed, so the general evaluator has done it once.
    Written(Trace, Vec<Vec<Term>>),
    Sequential(WorkCounts, Vec<Vec<Term>>),
}

/// A goal that cannot be planned is one piece of work.
struct Whole<'a>(&'a Machine, WorkCounts);

impl Work for Whole<'_> {
    type Payload = ();

    fn serve(&mut self, _: usize, (): (), service: &mut Service<()>) {
        (service.micros, service.inferences) = (self.0.costs.of(self.1), self.1.inferences());
    }
}

impl<'a> Goal<'a> {
    /// The goal is asked of the engine's state. If it runs now, its alerts and its fault go to `output`.
    pub fn new(
        engine: &mut Engine,
        machine: &'a Machine,
        query: &'a Query,
        output: &mut Output,
    ) -> Result<Goal<'a>, EngineError> {
        let (rulebook, snapshot) = (engine.rulebook().clone(), engine.query_view(query, output)?);
        let has_plan = || {
            let graph = Graph::new(rulebook.clone(), NonZeroUsize::MIN, Strategy::Hash, 0);
            plan::plan(query, &Sources::new(&graph, &snapshot, &Terms::new(&graph.dictionary)))
                .is_ok()
        };
        if machine.protocol == Protocol::Planned && !query.has_effects && has_plan() {
            return Ok(Goal { rulebook, machine, query, way: Way::Planned(snapshot) });
        }
        let (mut answers, mut effort) = (Vec::new(), WorkCounts::default());
        let mut trace = (machine.protocol == Protocol::Written).then(Trace::new);
        engine.solve(Limits::default(), output, |solver| {
            solver.trace = trace.take();
            let asked = solver.ask(&query.rule, &mut |answer| {
                answers.push(answer.to_vec());
                ControlFlow::Continue(())
            });
            (trace, effort) = (solver.trace.take(), solver.work_counts());
            asked
        })?;
        let way = match trace {
            Some(trace) => Way::Written(trace, answers),
            None => Way::Sequential(effort, answers),
        };
        Ok(Goal { rulebook, machine, query, way })
    }

    /// Whether one PE has to do it all.
    pub fn is_sequential(&self) -> bool {
        matches!(self.way, Way::Sequential(..))
    }

    pub fn simulate(
        &self,
        pes: NonZeroUsize,
        (strategy, seed): (Strategy, u64),
        sink: Sink<'_>,
    ) -> Result<Timing, EvalError> {
        let (machine, pes) = (self.machine, pes.get());
        let wiring = Wiring::new(machine.topology, pes);
        let graph = || Graph::wired(self.rulebook.clone(), wiring, strategy, seed);
        if let Way::Written(_, answers) | Way::Sequential(_, answers) = &self.way {
            let _ = answers.iter().try_for_each(|answer| sink(answer));
        }
        match &self.way {
            Way::Planned(snapshot) => self.planned(&graph(), snapshot, sink),
            Way::Written(trace, _) => Ok(self.written(&graph(), trace)),
            Way::Sequential(effort, _) => {
                let mut simulator = Simulator::new(machine, pes, &[], Whole(machine, *effort));
                simulator.inject(0.0, 0, ());
                Ok(simulator.finish().0)
            }
        }
    }

    fn planned(
        &self,
        graph: &Graph,
        snapshot: &QueryView,
        sink: Sink<'_>,
    ) -> Result<Timing, EvalError> {
        let terms = Terms::new(&graph.dictionary);
        // It had a plan on one shard, and plans do not depend on the number.
        let Ok(plan) = plan::plan(self.query, &Sources::new(graph, snapshot, &terms)) else {
            return Ok(Timing::default());
        };
        let (timing, visits, mut outcome) =
            dataflow_driver::simulate(&plan, (&graph.placement, &terms), self.machine, sink);
        let visits = visits.into_iter().map(|(cell, count)| (terms.term(cell), count));
        let timing = Timing { hottest_vertices: hottest(visits, |it| it.to_string()), ..timing };
        graph.failure(&plan, &mut outcome).map_or(Ok(timing), Err)
    }

    fn written(&self, graph: &Graph, Trace { activations, .. }: &Trace) -> Timing {
        let (terms, asker) = (Terms::new(&graph.dictionary), graph.placement.shards);
        let owner = |vertex| graph.placement.shard_of(terms.cell(vertex));
        let stations = activations.iter().map(|it| it.vertex.as_ref().map_or(asker, owner));
        let work = Written::new(&self.machine.costs, activations, stations.collect());
        let mut simulator = Simulator::new(self.machine, asker, &["asker"], work);
        simulator.inject(0.0, asker, Payload::Query(0));
        // Each activation is a message to its own vertex, and a reply to its parent's.
        let mut visits = HashMap::<&Term, u64>::default();
        let ends = activations.iter().flat_map(|it| [it, &activations[it.parent as usize]]);
        ends.filter_map(|it| it.vertex.as_ref()).for_each(|it| *visits.entry(it).or_default() += 1);
        Timing { hottest_vertices: hottest(visits, Term::to_string), ..simulator.finish().0 }
    }
}

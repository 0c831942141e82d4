//! The harness for queries: runs a goal in every evaluator, which must all give the same answers.

use std::ops::ControlFlow;

use knomes_engine::profile::{Goal, Machine, Protocol, Routing, Timing};
use knomes_engine::{
    Engine, EvalError, Explanation, Graph, Limits, Output, QueryOptions, Strategy, Topology,
};
use knomes_rules::{Query, Source, Term};

use crate::harness::{self, Harness};

pub(crate) fn compile(engine: &Engine, goal: &str) -> Query {
    let source = [Source::new("goal", goal)];
    engine
        .rulebook()
        .program()
        .query(&source[0])
        .unwrap_or_else(|errors| panic!("{}", errors.render(&source, false)))
}

/// Collects the answers, each as its values joined by spaces. They are sorted, and repeats stay.
fn collect<T>(run: impl FnOnce(knomes_engine::Sink<'_>) -> T) -> (Vec<String>, T) {
    let mut answers = Vec::new();
    let outcome = run(&mut |answer| {
        answers.push(answer.iter().map(Term::to_string).collect::<Vec<_>>().join(" "));
        ControlFlow::Continue(())
    });
    answers.sort();
    (answers, outcome)
}

/// Runs the goal as a dataflow plan, with messages between shards, if the goal allows that.
pub(crate) fn planned(
    engine: &mut Engine,
    goal: &str,
    (shards, strategy): (usize, Strategy),
    options: QueryOptions,
) -> (Vec<String>, Result<Explanation, EvalError>) {
    let query = compile(engine, goal);
    let view = engine.query_view(&query, &mut Output::default()).unwrap();
    let graph = Graph::new(engine.rulebook().clone(), shards.try_into().unwrap(), strategy, 0);
    collect(|sink| graph.ask(&query, &view, options, sink))
}

/// Runs the goal in the general interpreter, which also runs the goals that have effects.
pub(crate) fn stepwise(engine: &mut Engine, goal: &str) -> Vec<String> {
    let query = compile(engine, goal);
    let mut output = Output::default();
    let (answers, ()) =
        collect(|sink| engine.perform(&query, Limits::default(), sink, &mut output).unwrap());
    assert_eq!(output.faults, [], "{goal}");
    answers
}

/// Checks the answers of the plan on 1 to 8 shards, of the interpreter, and of the simulator.
#[track_caller]
pub(crate) fn expect_answers(engine: &mut Engine, goal: &str, expected: &[&str]) {
    for shards in 1..=8 {
        let (answers, outcome) =
            planned(engine, goal, (shards, Strategy::Auto), QueryOptions::default());
        assert_eq!(
            (answers, outcome.err()),
            (expected.iter().map(|answer| answer.to_string()).collect(), None),
            "{goal} at {shards} shards"
        );
    }
    assert_eq!(stepwise(engine, goal), expected, "{goal}, stepwise");
    for protocol in [Protocol::Planned, Protocol::Written] {
        let machine = Machine { protocol, ..crate::lee::machine() };
        let (answers, _) = simulated(engine, goal, &machine, (13, Strategy::Hash));
        assert_eq!(answers, expected, "{goal}, simulated as {protocol:?}");
    }
}

/// A harness whose clock has started, so that the global instance exists.
pub(crate) fn started(rules: &str, shards: usize) -> Harness {
    let mut harness = Harness::new(harness::rulebook(rules), shards);
    harness.play("0");
    harness
}

/// Checks each pair of a goal and its answers.
#[track_caller]
pub(crate) fn expect(rules: &str, cases: &[(&str, &[&str])]) {
    let mut harness = started(rules, 1);
    for (goal, expected) in cases {
        expect_answers(harness.engine(), goal, expected);
    }
}

/// Runs the goal on a simulated machine.
pub(crate) fn simulated(
    engine: &mut Engine,
    goal: &str,
    machine: &Machine,
    (pes, strategy): (usize, Strategy),
) -> (Vec<String>, Timing) {
    let query = compile(engine, goal);
    let mut output = Output::default();
    let prepared = Goal::new(engine, machine, &query, &mut output).unwrap();
    assert_eq!(output.faults, [], "{goal}");
    collect(|sink| prepared.simulate(pes.try_into().unwrap(), (strategy, 0), sink).unwrap())
}

/// Lee's machine, with any of the settings that change the order of events.
pub(crate) fn any_machine(rng: &mut fastrand::Rng) -> Machine {
    Machine {
        topology: [Topology::Hypercube, Topology::Torus, Topology::SharedMemory][rng.usize(..3)],
        routing: [Routing::Software, Routing::Routers][rng.usize(..2)],
        protocol: [Protocol::Planned, Protocol::Written][rng.usize(..2)],
        servers: rng.u16(1..4).try_into().unwrap(),
        variable_service: rng.bool(),
        shared_cores: rng.u16(..3).try_into().ok(),
        ..crate::lee::machine()
    }
}

//! The simulator: against Lee's tables, and against queueing that can be worked out by hand.

use knomes_engine::Strategy;
use knomes_engine::profile::{Machine, Timing};

use crate::asking::{simulated, started};
use crate::lee::{self, Problem};

#[test]
fn the_rows_that_were_not_fitted_are_predicted() {
    let rows = lee::rows().into_iter().filter(|row| row.table != 4 && !row.is_for_fitting());
    let errors = Vec::from_iter(rows.map(|row| {
        let timing = row.simulate(&lee::machine(), 0);
        assert_eq!(timing.inferences, (2 << row.height) - 1, "{row:?}");
        assert_eq!(timing.messages, 2 * timing.inferences, "{row:?}");
        row.error(&timing).abs()
    }));
    assert_eq!(errors.len(), 35);
    assert!(errors.iter().sum::<f64>() / 35.0 <= 0.12, "{errors:.2?}");
    assert!(errors.iter().all(|error| *error <= 0.3), "{errors:.2?}");
}

#[test]
fn only_nested_invocation_costs_more_for_each_level() {
    let growth = |problem| {
        let rows = lee::rows().into_iter().filter(|row| row.problem == problem);
        let per_level = Vec::from_iter(rows.map(|row| {
            let timing = row.simulate(&lee::machine(), 0);
            let invocations =
                ((1 << row.height) - 1) * (1 + u64::from(problem == Problem::TwoClauses));
            assert_eq!(timing.inferences, (2 << row.height) - 1 + invocations, "{row:?}");
            timing.seconds / f64::from(row.height)
        }));
        per_level[4] / per_level[0]
    };
    assert!(growth(Problem::OneClause) < 1.2 && growth(Problem::TwoClauses) < 1.2);
    assert!(growth(Problem::Nested) > 1.4);
}

/// Only messages cost anything: a millisecond each.
fn machine(settings: &str) -> Machine {
    let costs = "costs = { message = 1000, match = 0, invocation = 0, byte = 0 }";
    toml::from_str(&format!("protocol = 'written'\n{settings}\n{costs}")).unwrap()
}

fn time(rules: &str, goal: &str, machine: &Machine, pes: usize) -> Timing {
    simulated(started(rules, 1).engine(), goal, machine, (pes, Strategy::Hash)).1
}

#[test]
fn servers_share_a_queue() {
    let star = String::from_iter((0..8).map(|leaf| format!("p(hub, l{leaf}). ")));
    // The asker twice, the hub once, eight leaves, and eight replies.
    for (servers, millis, longest_queue) in [(1, 19.0, 7), (2, 11.0, 6), (8, 5.0, 0)] {
        let timing = time(&star, "p(hub, X)", &machine(&format!("servers = {servers}")), 1);
        assert_eq!((1e3 * timing.seconds, timing.longest_queue), (millis, longest_queue));
        assert!((timing.utilisation() - 17.0 / millis / f64::from(servers)).abs() < 1e-9);
        assert_eq!(timing.hottest_vertices[0].vertex, "hub");
    }
}

#[test]
fn variable_service_relieves_a_hot_spot() {
    let star = String::from_iter((0..200).map(|leaf| format!("p(hub, l{leaf}). ")));
    let [fixed, variable] = [false, true].map(|is_variable| {
        let settings = format!("topology = 'torus'\nvariable_service = {is_variable}");
        time(&star, "p(hub, X)", &machine(&settings), 16).seconds
    });
    // The hub has 200 replies to take, and with four helpers needs at least a fifth of that.
    assert!(fixed > 0.2 && (0.04..0.07).contains(&variable), "{fixed} and {variable}");
}

#[test]
fn a_relay_takes_a_pes_time_and_a_router_does_not() {
    let chain = String::from_iter((0..20).map(|n| format!("p(v{n}, v{}). ", n + 1)));
    let rules = chain + "far(X, Y) :- p(X, Y). far(X, Z) :- p(X, Y), far(Y, Z).";
    let [software, routers] = ["software", "routers"].map(|routing| {
        let mut machine = machine(&format!("topology = 'hypercube'\nrouting = '{routing}'"));
        machine.costs.hop.0 = 500.0;
        time(&rules, "far(v0, X)", &machine, 64)
    });
    let busy_millis = |timing: &Timing| (64e3 * timing.utilisation() * timing.seconds).round();
    assert_eq!((software.hops, software.messages), (routers.hops, routers.messages));
    assert_eq!(busy_millis(&routers), routers.messages as f64 - 1.0);
    assert!(busy_millis(&software) > 1.5 * busy_millis(&routers));
}

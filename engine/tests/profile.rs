//! The simulator: against Lee's tables, and against queueing that can be worked out by hand.

use knomes_engine::Strategy;
use knomes_engine::profile::{Machine, Timing};

use crate::lee::{self, Problem, Row};
use crate::manual_page::ManualPage;
use crate::query_harness::{simulated, started};

/// The rows of tables 2, 3, 5 and 6 that the costs were not fitted to.
const HELD_OUT_ROWS: usize = 35;
/// The manual shows this many of Lee's rows on each line of its table.
const CELLS_PER_LINE: usize = 5;

fn profiles_page() -> ManualPage {
    ManualPage::read("docs/profiles.md")
}

/// A whole percentage as the manual writes it, with a true minus sign.
fn percent(fraction: f64) -> String {
    let rounded = (100.0 * fraction).round() as i64;
    format!("{rounded}%").replace('-', "−")
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max)
}

fn smallest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MAX, f64::min)
}

/// The absolute error of each held-out row, with the placement from this seed.
fn held_out_errors(seed: u64) -> Vec<f64> {
    let mut errors = Vec::new();
    for row in lee::rows().into_iter().filter(Row::is_held_out) {
        let timing = row.simulate(&lee::machine(), seed);
        assert_eq!(timing.inferences, (2 << row.height) - 1, "{row:?}");
        assert_eq!(timing.messages, 2 * timing.inferences, "{row:?}");
        errors.push(row.error(&timing).abs());
    }
    assert_eq!(errors.len(), HELD_OUT_ROWS);
    errors
}

#[test]
fn the_rows_that_were_not_fitted_are_predicted() {
    let errors = held_out_errors(0);
    assert!(mean(&errors) <= 0.12, "{errors:.2?}");
    assert!(largest(&errors) <= 0.3, "{errors:.2?}");
    profiles_page().assert_states(&format!(
        "The {HELD_OUT_ROWS} other rows of tables 2, 3, 5 and 6 have a mean error of {:.1}%, \
         and a largest error of {}.",
        100.0 * mean(&errors),
        percent(largest(&errors)),
    ));
}

#[test]
fn the_errors_over_ten_seeds_are_those_in_the_manual() {
    let mut means = Vec::new();
    let mut worst_rows = Vec::new();
    for seed in 0..10 {
        let errors = held_out_errors(seed);
        means.push(100.0 * mean(&errors));
        worst_rows.push(largest(&errors));
    }
    let worst = percent(largest(&worst_rows));
    let seeds_with_worst = worst_rows.iter().filter(|error| percent(**error) == worst).count();
    assert_eq!(seeds_with_worst, 2, "{worst_rows:.3?}");
    profiles_page().assert_states(&format!(
        "Over ten seeds, the mean error is between {:.1}% and {:.1}%, \
         and two of the seeds have a row with an error of {worst}.",
        smallest(&means),
        largest(&means),
    ));
}

#[test]
fn the_comparison_with_lee_in_the_manual_is_exact() {
    let mut cells = Vec::new();
    let mut table_4_shortfalls = Vec::new();
    for row in lee::rows() {
        let timing = row.simulate(&lee::machine(), 0);
        let error = row.error(&timing);
        let sign = if (100.0 * error).round() > 0.0 { "+" } else { "" };
        let predicted_millis = 1e3 * timing.seconds;
        cells.push(format!("{:.1}, {predicted_millis:.1} ({sign}{})", row.millis, percent(error)));
        if row.table == 4 {
            table_4_shortfalls.push(-error);
        }
    }
    let page = profiles_page();
    let table = page.table("Lee's table");
    let published: Vec<&[String]> =
        table.iter().map(|line| &line[line.len() - CELLS_PER_LINE..]).collect();
    assert_eq!(cells.chunks(CELLS_PER_LINE).collect::<Vec<_>>(), published);
    page.assert_states(&format!(
        "We underestimate table 4 by {} to {}",
        percent(smallest(&table_4_shortfalls)),
        percent(largest(&table_4_shortfalls)),
    ));
}

/// The time for each level of the highest tree, divided by that of the lowest tree.
struct Growth {
    predicted: f64,
    lee: f64,
}

impl Growth {
    fn of(problem: Problem) -> Growth {
        let mut predicted = Vec::new();
        let mut lee = Vec::new();
        for row in lee::rows().into_iter().filter(|row| row.problem == problem) {
            let timing = row.simulate(&lee::machine(), 0);
            let clauses = if problem == Problem::TwoClauses { 2 } else { 1 };
            let invocations = ((1 << row.height) - 1) * clauses;
            assert_eq!(timing.inferences, (2 << row.height) - 1 + invocations, "{row:?}");
            predicted.push(timing.seconds / f64::from(row.height));
            lee.push(row.millis / f64::from(row.height));
        }
        Growth { predicted: predicted[4] / predicted[0], lee: lee[4] / lee[0] }
    }

    fn describe(&self, clauses: &str) -> String {
        let predicted = percent(self.predicted - 1.0);
        format!("by {predicted} with {clauses} (Lee: {})", percent(self.lee - 1.0))
    }
}

#[test]
fn only_nested_invocation_costs_more_for_each_level() {
    let one_clause = Growth::of(Problem::OneClause);
    let two_clauses = Growth::of(Problem::TwoClauses);
    let nested = Growth::of(Problem::Nested);
    assert!(one_clause.predicted < 1.2 && two_clauses.predicted < 1.2);
    assert!(nested.predicted > 1.4);
    let page = profiles_page();
    page.assert_states(&one_clause.describe("one clause"));
    page.assert_states(&two_clauses.describe("two clauses"));
    page.assert_states(&nested.describe("nested clauses"));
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
    let star: String = (0..8).map(|leaf| format!("p(hub, l{leaf}). ")).collect();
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
    let star: String = (0..200).map(|leaf| format!("p(hub, l{leaf}). ")).collect();
    let seconds_with = |variable_service: &str| {
        let settings = format!("topology = 'torus'\n{variable_service}");
        time(&star, "p(hub, X)", &machine(&settings), 16).seconds
    };
    let fixed = seconds_with("variable_service = false");
    let variable = seconds_with("variable_service = true");
    // The hub has 200 replies to take, and with four helpers needs at least a fifth of that.
    assert!(fixed > 0.2 && (0.04..0.07).contains(&variable), "{fixed} and {variable}");
}

#[test]
fn a_relay_takes_a_pes_time_and_a_router_does_not() {
    let chain: String = (0..20).map(|n| format!("p(v{n}, v{}). ", n + 1)).collect();
    let rules = chain + "far(X, Y) :- p(X, Y). far(X, Z) :- p(X, Y), far(Y, Z).";
    let time_with = |routing: &str| {
        let mut machine = machine(&format!("topology = 'hypercube'\nrouting = '{routing}'"));
        machine.costs.hop.0 = 500.0;
        time(&rules, "far(v0, X)", &machine, 64)
    };
    let software = time_with("software");
    let routers = time_with("routers");
    let busy_millis = |timing: &Timing| (64e3 * timing.utilisation() * timing.seconds).round();
    assert_eq!((software.hops, software.messages), (routers.hops, routers.messages));
    assert_eq!(busy_millis(&routers), routers.messages as f64 - 1.0);
    assert!(busy_millis(&software) > 1.5 * busy_millis(&routers));
}

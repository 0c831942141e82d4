//! The problems of Lee's chapter 6, and the times that he gives for them.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use knomes_engine::profile::{Goal, Machine, Routing, Timing};
use knomes_engine::{Engine, Options, Output, Strategy};
use knomes_rules::Source;

/// Ways to find the last leaf of a binary tree.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Problem {
    Chain,
    /// The lowest levels, this many, are matched by both branches of the query.
    Both(u32),
    OneClause,
    TwoClauses,
    Nested,
}

/// One of Lee's measurements.
#[derive(Debug, Clone)]
pub(crate) struct Row {
    pub table: u8,
    pub series: &'static str,
    pub problem: Problem,
    pub height: u32,
    pub pes: usize,
    pub millis: f64,
}

pub(crate) fn rows() -> Vec<Row> {
    use Problem::*;
    let mut rows = Vec::new();
    let mut add = |table, series, problem, first_height, pes: fn(u32) -> usize, times: &[f64]| {
        rows.extend((first_height..).zip(times).map(|(height, &millis)| Row {
            table,
            series,
            problem,
            height,
            pes: pes(height),
            millis,
        }));
    };
    let eighth: fn(u32) -> usize = |height| 1 << (height - 2);
    add(2, "4x", Chain, 5, |height| 1 << (height - 1), &[10.64, 10.34, 13.02, 14.93, 18.01]);
    add(2, "8x", Chain, 6, eighth, &[13.05, 14.91, 17.11, 20.41, 22.15]);
    add(2, "16x", Chain, 7, |height| 1 << (height - 3), &[19.30, 24.86, 24.34, 27.62, 33.28]);
    for (levels, millis) in (1..).zip([22.07, 22.09, 21.63, 22.63, 22.79]) {
        add(3, "AND", Both(levels), 10, eighth, &[millis]);
    }
    add(4, "one clause", OneClause, 6, eighth, &[21.79, 28.19, 30.63, 33.23, 40.04]);
    add(4, "two clauses", TwoClauses, 6, eighth, &[25.07, 28.84, 33.56, 35.87, 41.33]);
    add(4, "nested", Nested, 6, eighth, &[46.01, 56.68, 74.31, 93.39, 117.67]);
    add(
        5,
        "software",
        Chain,
        2,
        |_| 64,
        &[4.01, 5.37, 7.12, 9.48, 11.03, 12.63, 16.85, 25.53, 42.92, 80.04],
    );
    add(
        6,
        "routers",
        Chain,
        2,
        |_| 64,
        &[4.72, 7.84, 8.75, 11.38, 12.70, 15.88, 17.20, 26.65, 42.10, 79.55],
    );
    rows
}

pub(crate) fn machine() -> Machine {
    toml::from_str(include_str!("../../daemon/src/settings/machines/lee-1988.toml")).unwrap()
}

impl Problem {
    pub(crate) fn rules(self, height: u32) -> String {
        let edge = |child: u32| {
            let has_sides = match self {
                Problem::Both(levels) => child.ilog2() + levels > height,
                _ => self == Problem::TwoClauses,
            };
            let label = if has_sides { ["g", "d"][child as usize % 2] } else { "p" };
            format!("{label}(n{}, n{child}).\n", child / 2)
        };
        let nested = |level| format!("q{level}(X, Z) :- p(X, Y)[q{}(Y, Z)].\n", level + 1);
        let clauses = match self {
            Problem::OneClause => "q(X, Y) :- p(X, Y).".into(),
            Problem::TwoClauses => "q(X, Y) :- g(X, Y). q(X, Y) :- d(X, Y).".into(),
            Problem::Nested => {
                let upper_levels: String = (1..height).map(nested).collect();
                format!("{upper_levels}q{height}(X, Y) :- p(X, Y).")
            }
            _ => String::new(),
        };
        let edges: String = (2..2 << height).map(edge).collect();
        edges + &clauses
    }

    pub(crate) fn goal(self, height: u32) -> String {
        match self {
            Problem::Nested => format!("q1(n1, n{})", (2 << height) - 1),
            _ => self.below(1, height),
        }
    }

    /// The query for what is below a vertex. Only the root and the leaves are named.
    fn below(self, vertex: u32, height: u32) -> String {
        let name =
            |at: u32| format!("{}{at}", if at == 1 || at.ilog2() == height { "n" } else { "X" });
        let follow = |label, child: u32| {
            let edge = format!("{label}({}, {})", name(vertex), name(child));
            if child.ilog2() == height {
                edge
            } else {
                format!("{edge}[{}]", self.below(child, height))
            }
        };
        match self {
            Problem::Both(levels) if vertex.ilog2() + levels >= height => {
                format!("{} | {}", follow("g", 2 * vertex), follow("d", 2 * vertex + 1))
            }
            Problem::OneClause | Problem::TwoClauses => follow("q", 2 * vertex + 1),
            _ => follow("p", 2 * vertex + 1),
        }
    }
}

impl Row {
    /// Whether the machine's costs were fitted to this row.
    pub(crate) fn is_for_fitting(&self) -> bool {
        self.series == "8x"
    }

    /// Whether the row counts for the mean error. Table 4 is reported apart from the others.
    pub(crate) fn is_held_out(&self) -> bool {
        self.table != 4 && !self.is_for_fitting()
    }

    /// Runs the row's query on the machine, with the placement from this seed.
    pub(crate) fn simulate(&self, machine: &Machine, seed: u64) -> Timing {
        let routing = if self.table == 6 { Routing::Routers } else { machine.routing };
        let machine = Machine { routing, ..machine.clone() };
        let source = Source::new("tree", self.problem.rules(self.height));
        let rulebook = knomes_monitor::compile(&[source]).unwrap();
        let query =
            rulebook.program().query(&Source::new("goal", self.problem.goal(self.height))).unwrap();
        let mut engine = Engine::new(rulebook, Options::default()).unwrap();
        let mut answers = 0;
        let goal = Goal::new(&mut engine, &machine, &query, &mut Output::default()).unwrap();
        let pes = NonZeroUsize::new(self.pes).unwrap();
        let timing = goal.simulate(pes, (Strategy::Anneal, seed), &mut |_| {
            answers += 1;
            ControlFlow::Continue(())
        });
        assert_eq!(answers, 1);
        timing.unwrap()
    }

    /// The prediction's error, as a fraction of Lee's time.
    pub(crate) fn error(&self, timing: &Timing) -> f64 {
        1e3 * timing.seconds / self.millis - 1.0
    }
}

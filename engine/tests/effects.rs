//! Differential tests of effects: seeded random programs, against an evaluator that follows the
//! manual one goal at a time.

use fastrand::Rng;

use crate::query_harness::{expect_answers, started};
use crate::run_length::seeds;

const VERTICES: usize = 6;
const PREDICATES: usize = 4;

/// Each runs at the current vertex.
enum Goal {
    Add(u32),
    Below(u32),
    Alert,
    Call(usize),
    /// The sub-query runs at each neighbour.
    Along(Vec<Goal>),
    Both(Box<Goal>, Vec<Goal>),
    Not(Box<Goal>),
    Cut,
}

struct Naive {
    edges: Vec<(usize, usize)>,
    levels: [u32; VERTICES],
    alerted: Vec<String>,
}

fn goal(rng: &mut Rng, predicate: usize, depth: u32) -> Goal {
    match rng.u8(..9) {
        0 | 1 if depth < 2 => Goal::Along(body(rng, predicate, depth + 1)),
        2 if depth < 2 => {
            Goal::Both(Box::new(goal(rng, predicate, depth + 1)), body(rng, predicate, depth + 1))
        }
        3 if predicate > 0 => Goal::Call(rng.usize(..predicate)),
        4 => Goal::Below(rng.u32(1..7)),
        5 => Goal::Not(Box::new(Goal::Below(rng.u32(1..4)))),
        6 => Goal::Alert,
        _ => Goal::Add(rng.u32(1..4)),
    }
}

fn body(rng: &mut Rng, predicate: usize, depth: u32) -> Vec<Goal> {
    let mut goals: Vec<Goal> = (0..rng.usize(1..=3)).map(|_| goal(rng, predicate, depth)).collect();
    if depth == 0 && rng.u8(..3) == 0 {
        goals.insert(rng.usize(..=goals.len()), Goal::Cut);
    }
    goals
}

fn text(goals: &[Goal], at: usize, variables: &mut usize) -> String {
    let mut one = |goal: &Goal| match goal {
        Goal::Add(amount) => format!("add(V{at}, {amount})"),
        Goal::Below(limit) => format!("below(V{at}, {limit})"),
        Goal::Alert => format!("tell(V{at})"),
        Goal::Call(predicate) => format!("p{predicate}(V{at})"),
        Goal::Along(inner) => {
            *variables += 1;
            let next = *variables;
            format!("edge(V{at}, V{next})[ {} ]", text(inner, next, variables))
        }
        Goal::Both(left, rest) => format!(
            "({} | {})",
            text(std::slice::from_ref(left), at, variables),
            text(rest, at, variables)
        ),
        Goal::Not(inner) => format!("not {}", text(std::slice::from_ref(inner), at, variables)),
        Goal::Cut => "!".into(),
    };
    goals.iter().map(&mut one).collect::<Vec<_>>().join(", ")
}

impl Naive {
    fn call(&mut self, clauses: &[Vec<Vec<Goal>>], predicate: usize, at: usize) -> bool {
        let mut succeeded = false;
        for clause in &clauses[predicate] {
            let passed = clause.iter().take_while(|goal| self.run(clauses, goal, at)).count();
            succeeded |= passed == clause.len();
            if clause[..passed].iter().any(|goal| matches!(goal, Goal::Cut)) {
                break;
            }
        }
        succeeded
    }

    fn run(&mut self, clauses: &[Vec<Vec<Goal>>], goal: &Goal, at: usize) -> bool {
        match goal {
            Goal::Add(amount) => self.levels[at] = (self.levels[at] + amount) % 7,
            Goal::Alert => {
                let part = format!("at(v{at}, {})", self.levels[at]);
                if !self.alerted.contains(&part) {
                    self.alerted.push(part);
                }
            }
            Goal::Cut => {}
            Goal::Below(limit) => return self.levels[at] < *limit,
            Goal::Not(inner) => return !self.run(clauses, inner, at),
            Goal::Call(predicate) => return self.call(clauses, *predicate, at),
            Goal::Both(left, rest) => {
                // The right side runs even if the left side fails.
                let left_succeeded = self.run(clauses, left, at);
                let right_succeeded = rest.iter().all(|goal| self.run(clauses, goal, at));
                return left_succeeded && right_succeeded;
            }
            Goal::Along(inner) => {
                let neighbours: Vec<usize> =
                    self.edges.iter().filter(|(from, _)| *from == at).map(|(_, to)| *to).collect();
                let mut succeeded = false;
                for next in neighbours {
                    succeeded |= inner.iter().all(|goal| self.run(clauses, goal, next));
                }
                return succeeded;
            }
        }
        true
    }
}

#[test]
fn effects_agree_with_the_naive_evaluator_at_any_number_of_shards() {
    let mut alerts = 0;
    for seed in seeds(100) {
        let mut rng = Rng::with_seed(seed);
        let mut edges: Vec<_> =
            (0..VERTICES * VERTICES).map(|pair| (pair / VERTICES, pair % VERTICES)).collect();
        rng.shuffle(&mut edges);
        edges.truncate(9);
        let clauses: Vec<Vec<Vec<Goal>>> = (0..PREDICATES)
            .map(|predicate| (0..rng.usize(1..=3)).map(|_| body(&mut rng, predicate, 0)).collect())
            .collect();
        let mut naive = Naive { edges, levels: [0; VERTICES], alerted: Vec::new() };
        let mut rules = r#"add(V, K) :- level(V, N), M is (N + K) mod 7, level(V, "M").
            below(V, K) :- level(V, N), N < K. tell(V) :- level(V, N), alert(seen, at(V, N)).
            "#
        .to_owned();
        rules.extend((0..VERTICES).map(|vertex| format!("level(v{vertex}, 0). ")));
        rules.extend(naive.edges.iter().map(|(from, to)| format!("edge(v{from}, v{to}). ")));
        for (predicate, bodies) in clauses.iter().enumerate() {
            rules += &format!("\non \"p{predicate}\" call p{predicate}(value).");
            rules.extend(
                bodies
                    .iter()
                    .map(|body| format!("\np{predicate}(V0) :- {}.", text(body, 0, &mut 0))),
            );
        }
        let mut messages = Vec::new();
        let mut expected = Vec::new();
        for time in 0..30 {
            let predicate = rng.usize(..PREDICATES);
            let at = rng.usize(..VERTICES);
            messages.push(format!("{time} p{predicate} v{at}"));
            naive.call(&clauses, predicate, at);
            let parts = std::mem::take(&mut naive.alerted).join(" ");
            if !parts.is_empty() {
                expected.push(format!("{time} once rule seen: {parts}"));
            }
        }
        let levels: Vec<String> = naive
            .levels
            .iter()
            .enumerate()
            .map(|(vertex, level)| format!("v{vertex} {level}"))
            .collect();
        for shards in [1, rng.usize(2..=8)] {
            let mut harness = started(&rules, shards);
            for chunk in messages.chunks(rng.usize(1..4)) {
                harness.play(&chunk.join("\n")).end_batch();
            }
            assert_eq!(harness.briefs(), expected, "seed {seed} at {shards} shards\n{rules}");
            expect_answers(
                harness.engine(),
                "level(V, N)",
                &levels.iter().map(String::as_str).collect::<Vec<_>>(),
            );
        }
        alerts += expected.len();
    }
    assert!(alerts > 500, "only {alerts} alerts");
}

//! Differential tests of queries: seeded random Datalog programs, against a naive bottom-up
//! evaluator that tries every assignment.

use std::collections::BTreeSet;

use fastrand::Rng;
use knomes_engine::{Explanation, Limits, QueryOptions, Strategy};

use crate::query_harness::{any_machine, planned, simulated, started, stepwise};
use crate::run_length::seeds;

const VALUES: u32 = 5;
const VARIABLES: [&str; 4] = ["A", "B", "C", "D"];
/// Predicates 0 to 3 have only facts. Each later pair may call one another, and negate all before.
const FIRST_DERIVED: usize = 4;
const PREDICATES: usize = 8;

#[derive(Clone, Copy)]
enum Arg {
    Value(u32),
    Variable(usize),
    /// Only under `not` or in a count.
    Any,
}

type Atom = (usize, Vec<Arg>);

enum Literal {
    Holds(Atom),
    Not(Atom),
    Less(Arg, Arg),
    /// The count is at most this.
    AtMost(Atom, usize),
}

struct Rule {
    head: Atom,
    body: Vec<Literal>,
}

type Model = Vec<BTreeSet<Vec<u32>>>;

fn arity(predicate: usize) -> usize {
    [1, 2, 2, 3, 2, 1, 2, 3][predicate]
}

fn rule(rng: &mut Rng, predicate: usize, head_arity: usize) -> Rule {
    let below = predicate / 2 * 2;
    let mut given = Vec::new();
    let mut body = Vec::new();
    for _ in 0..rng.usize(1..=4) {
        let callee = rng.usize(..(below + 2).min(PREDICATES));
        let mut arg = |_| {
            if rng.u8(..6) == 0 {
                Arg::Value(rng.u32(..VALUES))
            } else {
                Arg::Variable(*given.push_mut(rng.usize(..4)))
            }
        };
        body.push(Literal::Holds((callee, (0..arity(callee)).map(&mut arg).collect())));
    }
    let known = |rng: &mut Rng| match rng.choice(&given) {
        Some(variable) if rng.u8(..8) > 0 => Arg::Variable(*variable),
        _ => Arg::Value(rng.u32(..VALUES)),
    };
    for _ in 0..rng.usize(0..=2) {
        let callee = rng.usize(..below);
        let atom = (
            callee,
            (0..arity(callee))
                .map(|_| if rng.u8(..3) == 0 { Arg::Any } else { known(rng) })
                .collect(),
        );
        body.push(match rng.u8(..3) {
            0 => Literal::Not(atom),
            1 => Literal::AtMost(atom, rng.usize(..3)),
            _ => Literal::Less(known(rng), known(rng)),
        });
    }
    Rule { head: (predicate, (0..head_arity).map(|_| known(rng)).collect()), body }
}

fn arg_text(arg: &Arg) -> String {
    match arg {
        Arg::Value(value) => value_text(*value),
        Arg::Variable(variable) => VARIABLES[*variable].into(),
        Arg::Any => "_".into(),
    }
}

fn value_text(value: u32) -> String {
    if value == VALUES - 1 { "top".into() } else { value.to_string() }
}

fn rule_text(Rule { head, body }: &Rule) -> String {
    let atom = |(predicate, args): &Atom| {
        format!("p{predicate}({})", args.iter().map(arg_text).collect::<Vec<_>>().join(", "))
    };
    let literal = |(number, literal): (usize, &Literal)| match literal {
        Literal::Holds(holds) => atom(holds),
        Literal::Not(not) => format!("not {}", atom(not)),
        Literal::Less(a, b) => format!("{} < {}", arg_text(a), arg_text(b)),
        Literal::AtMost(counted, limit) => {
            format!("aggregate_all(count, {}, N{number}), N{number} =< {limit}", atom(counted))
        }
    };
    let body: Vec<String> = body.iter().enumerate().map(literal).collect();
    format!("{}{}{}.\n", atom(head), if body.is_empty() { "" } else { " :- " }, body.join(", "))
}

fn consequences(rule: &Rule, model: &Model) -> Vec<Vec<u32>> {
    let derive = |assignment: u32| {
        let value = |arg: &Arg| match arg {
            Arg::Value(value) => Some(*value),
            Arg::Variable(variable) => Some(assignment / VALUES.pow(*variable as u32) % VALUES),
            Arg::Any => None,
        };
        let count = |(predicate, args): &Atom| {
            model[*predicate]
                .iter()
                .filter(|row| {
                    args.iter()
                        .zip(*row)
                        .all(|(arg, cell)| value(arg).is_none_or(|value| value == *cell))
                })
                .count()
        };
        let holds = |literal: &Literal| match literal {
            Literal::Holds(atom) => count(atom) > 0,
            Literal::Not(atom) => count(atom) == 0,
            Literal::AtMost(atom, limit) => count(atom) <= *limit,
            // An atom does not compare with a number.
            Literal::Less(a, b) => value(a) < value(b) && value(b) != Some(VALUES - 1),
        };
        if rule.body.iter().all(holds) {
            Some(rule.head.1.iter().filter_map(value).collect())
        } else {
            None
        }
    };
    (0..VALUES.pow(4)).filter_map(derive).collect()
}

fn least_model(rules: &[Rule]) -> Model {
    let mut model = vec![BTreeSet::new(); PREDICATES + 1];
    for stratum in 0..=PREDICATES / 2 {
        loop {
            let before = model.clone();
            for rule in rules.iter().filter(|rule| rule.head.0 / 2 == stratum) {
                model[rule.head.0].extend(consequences(rule, &before));
            }
            if model == before {
                break;
            }
        }
    }
    model
}

/// Facts and rules for each predicate, and a last rule that no other calls.
fn random_program(rng: &mut Rng) -> Vec<Rule> {
    let mut rules = Vec::new();
    for predicate in 0..PREDICATES {
        let is_derived = predicate >= FIRST_DERIVED;
        let facts = if is_derived {
            rng.usize(..3) / 2
        } else {
            rng.usize(1..=4 * arity(predicate).pow(2))
        };
        for _ in 0..facts {
            let args = (0..arity(predicate)).map(|_| Arg::Value(rng.u32(..VALUES))).collect();
            rules.push(Rule { head: (predicate, args), body: Vec::new() });
        }
        if is_derived {
            for _ in 0..rng.usize(1..=3) {
                rules.push(rule(rng, predicate, arity(predicate)));
            }
        }
    }
    rules.push(rule(rng, PREDICATES, 2));
    rules
}

#[test]
fn queries_agree_with_the_naive_evaluator_under_random_message_orders() {
    let mut with_answers = 0;
    let mut with_products = 0;
    for seed in seeds(300) {
        let mut rng = Rng::with_seed(seed);
        let rules = random_program(&mut rng);
        let text = rules.iter().map(rule_text).collect::<String>();
        let model = least_model(&rules);
        let mut harness = started(&text, 1);
        for (predicate, rows) in model.iter().enumerate().skip(FIRST_DERIVED) {
            let width = if predicate == PREDICATES { 2 } else { arity(predicate) };
            let given: Vec<Option<u32>> = (0..width)
                .map(|_| if rng.u8(..4) == 0 { Some(rng.u32(..VALUES)) } else { None })
                .collect();
            let args: Vec<String> = given
                .iter()
                .enumerate()
                .map(|(at, value)| value.map_or(format!("X{at}"), value_text))
                .collect();
            let goal = format!("p{predicate}({})", args.join(", "));
            let fitting = rows.iter().filter(|row| {
                given.iter().zip(*row).all(|(given, cell)| given.is_none_or(|given| given == *cell))
            });
            let open = |row: &Vec<u32>| {
                row.iter()
                    .zip(&given)
                    .filter(|(_, given)| given.is_none())
                    .map(|(cell, _)| value_text(*cell))
                    .collect::<Vec<_>>()
            };
            let mut expected: Vec<String> = fitting.map(|row| open(row).join(" ")).collect();
            expected.sort();
            assert_eq!(
                stepwise(harness.engine(), &goal),
                expected,
                "seed {seed}, stepwise: {goal}\n{text}"
            );
            for shards in [1, rng.usize(2..=8)] {
                let limits = Limits {
                    product_bytes: [0, 600, 1 << 20][rng.usize(..3)],
                    ..Limits::default()
                };
                let strategy = [Strategy::Hash, Strategy::Anneal][rng.usize(..2)];
                let shuffle = if rng.u8(..8) > 0 { Some(rng.u64(..)) } else { None };
                let (answers, outcome) = planned(
                    harness.engine(),
                    &goal,
                    (shards, strategy),
                    QueryOptions { limits, shuffle },
                );
                let Ok(explanation @ Explanation::Planned { .. }) = outcome else {
                    panic!("seed {seed}: {goal} was not planned\n{text}")
                };
                assert_eq!(
                    answers, expected,
                    "seed {seed} at {shards} shards: {goal}\n{text}\n{explanation}"
                );
                with_products += usize::from(explanation.to_string().contains("pair with"));
            }
            let mut rng = Rng::with_seed(seed + predicate as u64);
            let machine = any_machine(&mut rng);
            let pes = rng.usize(1..40);
            let (answers, _) = simulated(harness.engine(), &goal, &machine, (pes, Strategy::Hash));
            assert_eq!(answers, expected, "seed {seed} on {machine:?}: {goal}\n{text}");
            with_answers += usize::from(!expected.is_empty());
        }
    }
    assert!(
        with_answers > 400 && with_products > 100,
        "{with_answers} with answers, {with_products} with products"
    );
}

//! Goals without effects: what they mean, how they are planned, and how they end.

use std::ops::ControlFlow;
use std::sync::Arc;

use knomes_engine::{Explanation, Graph, Limits, QueryOptions, QueryView, Rulebook, Strategy};

use crate::harness;
use crate::manual_page::ManualPage;
use crate::query_harness::{compile, expect, expect_answers, planned, started, stepwise};

fn facts(count: usize, fact: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| fact(number) + "\n").collect()
}

fn limited(limits: Limits) -> QueryOptions {
    QueryOptions { limits, shuffle: None }
}

/// A step of a plan, with the number and the width of the messages that it sent.
#[derive(Debug)]
struct CountedStep {
    text: String,
    messages: u64,
    width: usize,
}

/// The steps of the query's own template.
fn counted(rules: &str, goal: &str) -> Vec<CountedStep> {
    let (_, outcome) =
        planned(started(rules, 1).engine(), goal, (1, Strategy::Hash), QueryOptions::default());
    let Explanation::Planned { mut templates, .. } = outcome.unwrap() else {
        panic!("{goal} was not planned")
    };
    let (_, lines) = templates.remove(0);
    lines
        .into_iter()
        .map(|line| CountedStep { text: line.text, messages: line.counted, width: line.width })
        .collect()
}

#[test]
fn aggregates_are_over_distinct_solutions() {
    let rules = "w(a, 2). w(b, 2). w(b, 2). w(c, 0.5). big(9007199254740993). big(1). e(a, b). e(a, c). e(b, c).
                 heaviest(X) :- aggregate_all(max(W), w(X, W), Most), w(X, Most).
                 out(X) :- e(X, _). degree(X, N) :- w(X, _), aggregate_all(count, e(X, _), N).";
    expect(
        rules,
        &[
            (
                "aggregate_all(sum(W), w(_, W), S), aggregate_all(avg(W * 2), w(_, W), _A), _A == 3",
                &["4.5"],
            ),
            (
                "aggregate_all(count, out(_), N), aggregate_all(sum(X), big(X), S)",
                &["2 9007199254740994"],
            ),
            ("heaviest(X)", &["a", "b"]),
            ("degree(X, N)", &["a 2", "b 1", "c 0"]),
            ("aggregate_all(max(W), w(X, W), Most), w(X, Most)", &["a 2", "b 2"]),
            (
                "aggregate_all(min(X), e(_, X), First), aggregate_all(sum(W), (w(_, W), W > 9), S)",
                &["b 0"],
            ),
            ("aggregate_all(max(W), (w(_, W), W > 9), M)", &[]),
            ("aggregate_all(count, (out(X), aggregate_all(count, e(X, _), 2)), N)", &["1"]),
        ],
    );
}

#[test]
fn goals_without_effects_may_be_written_in_any_order() {
    let rules = "n(1). n(2). n(3). odd(1). odd(3). even(X) :- not odd(X), n(X). half(X, H) :- H is X / 2, X > 1, n(X).";
    expect(
        rules,
        &[("even(X)", &["2"]), ("half(X, H)", &["2 1", "3 1.5"]), ("X > 2, n(X)", &["3"])],
    );
}

#[test]
fn arithmetic_does_not_overtake_its_guard() {
    let rules = "n(0). n(2). safe(2). fib(0, 0). fib(1, 1).
                 fib(N, F) :- N > 1, A is N - 1, B is N - 2, fib(A, X), fib(B, Y), F is X + Y.";
    expect(
        rules,
        &[("n(X), safe(X), Y is 4 / X", &["2 2"]), ("fib(80, F)", &["23416728348467685"])],
    );
}

#[test]
fn compound_terms_are_vertices_too() {
    let rules =
        "at(place(1, a), p). at(place(2, b), q). line(1). line(2). route(r, [x, y, z]). same(X, X).
                 last([X], X). last([_ | T], X) :- last(T, X). ready.";
    expect(
        rules,
        &[
            ("line(L), at(place(L, a), P)", &["1 p"]),
            ("at(place(L, S), q), W = wrapped(S)", &["2 b wrapped(b)"]),
            ("route(_, L), last(L, X), ready", &["[x, y, z] z"]),
            ("same(A, B), line(B), member(A, [2, 3, 2])", &["2 2"]),
        ],
    );
}

#[test]
fn a_cut_runs_stepwise() {
    let rules = "grade(X, high) :- X > 5, !. grade(_, low). n(3). n(7).";
    expect(rules, &[("n(X), grade(X, G)", &["3 low", "7 high"])]);
}

#[test]
fn queries_and_clauses_read_the_values_that_are_known() {
    let rules = r#"value price on "price" is value.
        unit tank keys idle { value level on "{tank}/level" is value. value high is level > 5. }
        on "{tank}/ask" call ask(tank). ask(T) :- value(T, tank, level, X), alert(T, X)."#;
    for shards in [1, 3] {
        let mut harness = started(rules, shards);
        harness.play("0 price 0.25\n 0 a/level 2\n 0 7/level 9\n 0 c/level unknown");
        assert_eq!(harness.play("1 7/ask\n 1 idle/ask").briefs(), ["1 once rule 7: 9"]);
        let cases: [(&str, &[&str]); 5] = [
            ("value(K, tank, level, X)", &["7 9", "a 2", "c unknown"]),
            ("value(K, _, high, true)", &["7"]),
            ("value(global, U, Name, X)", &["global price 0.25"]),
            ("instance(K, _), not value(K, _, _, _)", &["idle"]),
            ("R(_, _, _, _)", &[]),
        ];
        for (goal, expected) in cases {
            expect_answers(harness.engine(), goal, expected);
        }
    }
}

#[test]
fn queries_and_clauses_read_the_monitor() {
    let rules = r#"state night on "night" when value.
        unit pump keys 7 { event go on "{pump}/go". state open on "{pump}/open" when value.
                           script cycle: go -> open within 5s. chain c: [go] -> valve -> [open]. }
        feeds(panel, a). feeds(panel, b). feeds(other, 7).
        on "{pump}/ask" call ask(pump). ask(P) :- overdue(P, pump, _, Step), state(global, _, night, true), alert(P, Step).
        on "{pump}/own" call own(pump). own(P) :- state(P, _, open, Value), alert(P, Value)."#;
    for shards in [1, 3] {
        let mut harness = started(rules, shards);
        let played = harness.play("0 night 1\n 0 a/go\n 0 7/go\n 4 b/go\n 4 c/open 0\n 6 7/ask\n 6 b/ask\n 6 7/own\n 6 c/own").briefs();
        assert_eq!(
            played[2..],
            ["6 once rule 7: open", "6 once rule 7: unknown", "6 once rule c: false"]
        );
        let cases: [(&str, &[&str]); 6] = [
            ("feeds(panel, P), overdue(P, pump, Script, Step)", &["a cycle open"]),
            ("waiting(P, _, _, _)", &["b"]),
            ("instance(P, U), not feeds(_, P)", &["c pump"]),
            ("state(K, U, S, V), V != unknown", &["c pump open false", "global global night true"]),
            ("feeds(other, P), firing(P, _, Name)", &["7 cycle"]),
            ("aggregate_all(count, suspected(_, _, _, valve), N)", &["2"]),
        ];
        for (goal, expected) in cases {
            expect_answers(harness.engine(), goal, expected);
        }
    }
}

#[test]
fn the_root_is_the_cheapest_vertex_and_messages_carry_only_what_is_in_scope() {
    let rules = facts(500, |n| format!("in(p{n}, l{}). on(l{}, h{}).", n % 50, n % 50, n % 5))
        + "odd(p7, x).";
    let steps = counted(&rules, "on(_L, H), in(_P, _L), odd(_P, x)");
    let lines: Vec<(&str, u64, usize)> =
        steps.iter().map(|step| (&*step.text, step.messages, step.width)).collect();
    let expected = [
        ("at x, follow odd(_P, x)", 1, 0),
        ("at _P, follow in(_P, _L)", 1, 1),
        ("at _L, follow on(_L, H)", 1, 1),
    ];
    assert_eq!(lines[..3], expected);
}

#[test]
fn a_fleet_is_filtered_as_columns() {
    let rules = facts(10_000, |n| {
        format!(
            "temp(m{n}, {}). {}",
            n % 100,
            ["mode(m#, auto).", "mode(m#, off).", "spare(m#, 1)."][n % 3]
                .replace('#', &n.to_string())
        )
    });
    let goal = "mode(M, auto), temp(M, T), 97 < T, not spare(M, _)";
    let wanted = (0..10_000).filter(|n| n % 3 == 0 && n % 100 > 97).count() as u64;
    let steps = counted(&rules, goal);
    assert!(
        steps.len() == 2
            && steps[0].text.starts_with("search the columns")
            && steps[1].messages == wanted,
        "{steps:?}"
    );
    let mut harness = started(&rules, 1);
    assert_eq!(
        planned(harness.engine(), goal, (3, Strategy::Hash), QueryOptions::default()).0,
        stepwise(harness.engine(), goal)
    );
}

#[test]
fn recursion_down_a_long_chain_needs_neither_stack_nor_a_table_for_each_vertex() {
    let rules = facts(50_000, |n| format!("e({n}, {}).", n + 1))
        + "right(X, Y) :- e(X, Y). right(X, Y) :- e(X, Z), right(Z, Y). left(X, Y) :- e(X, Y). left(X, Y) :- left(X, Z), e(Z, Y).";
    let mut harness = started(&rules, 1);
    for goal in [
        "aggregate_all(count, right(0, _), N)",
        "aggregate_all(count, left(0, _), N)",
        "aggregate_all(count, left(_, 50000), N)",
    ] {
        assert_eq!(
            planned(harness.engine(), goal, (1, Strategy::Hash), QueryOptions::default()).0,
            ["50000"],
            "{goal}"
        );
    }
}

#[test]
fn answers_stream_from_a_query_that_never_ends() {
    let mut harness = started("even(2). even(A) :- even(B), A is B + 2.", 1);
    let query = compile(harness.engine(), "even(N)");
    for shards in [1, 2, 5] {
        let graph = Graph::new(
            harness.engine().rulebook().clone(),
            shards.try_into().unwrap(),
            Strategy::Hash,
            0,
        );
        let mut count = 0;
        let asked = graph.ask(&query, &QueryView::default(), QueryOptions::default(), &mut |_| {
            count += 1;
            if count < 50 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        assert!(asked.is_ok() && count == 50);
    }
}

#[test]
fn a_product_that_outgrows_its_budget_goes_sequential_with_the_same_answers() {
    let rules = facts(6_000, |n| {
        format!("a(x{n}, y{n}). b(y{n}, {n}). c(u{n}, v{}). d(v{n}, {n}).", n % 3_000)
    });
    let goal = "aggregate_all(sum(M + N), (a(_, Y), b(Y, M), M < 100, c(_, V), d(V, N)), Sum)";
    let sum =
        (0..100).flat_map(|m| (0..6_000).map(move |n| m + n % 3_000)).sum::<u64>().to_string();
    let mut harness = started(&rules, 1);
    for (shards, product_bytes, went_sequential) in
        [(1, 8 << 20, 0), (1, 2_000, 1), (3, 2_000, 1), (3, 0, 1)]
    {
        let (answers, outcome) = planned(
            harness.engine(),
            goal,
            (shards, Strategy::Hash),
            limited(Limits { product_bytes, ..Limits::default() }),
        );
        assert_eq!(answers, [&*sum]);
        assert!(
            matches!(outcome, Ok(Explanation::Planned { sequential_products, .. }) if sequential_products == went_sequential)
        );
    }
}

#[test]
fn a_query_that_runs_away_meets_a_limit_and_names_its_clause() {
    let rules = "n(0).\nn(X) :- n(Y), X is Y + 1.\nall(A, B, C) :- d(A), d(B), d(C).\n\
                 kept(A, B) :- d(A), d(B).\nkept(x, y).\ndeep(a).\ndeep(f(X)) :- deep(X).\nloop(X) :- Y is X + 1, loop(Y), !.\n";
    let mut harness = started(&(rules.to_owned() + &facts(2_000, |n| format!("d({n})."))), 1);
    let limits = Limits { steps: 3_000_000, memory_bytes: 4 << 20, ..Limits::default() };
    let cases = [
        ("n(X), X < 0", "in n/1 at test.rbl:2: the query met its limit of 3000000 steps"),
        (
            "aggregate_all(count, all(_, _, _), N)",
            "in all/3 at test.rbl:3: the query met its limit of 3000000 steps",
        ),
        (
            "aggregate_all(count, kept(_, _), N)",
            "in kept/2 at test.rbl:4: the query met its memory limit of 4 MiB",
        ),
        (
            "deep(X), X == 1",
            "in deep/1 at test.rbl:7: a term met the limit of 200 levels or 1000000 parts",
        ),
        ("loop(0)", "in loop/1 at test.rbl:8: calls met their depth limit of 10000"),
    ];
    for shards in [1, 3] {
        for (goal, message) in cases {
            let (_, outcome) =
                planned(harness.engine(), goal, (shards, Strategy::Hash), limited(limits));
            assert_eq!(outcome.err().map(|error| error.to_string()).as_deref(), Some(message));
        }
    }
}

/// Lee's binary tree of 2,046 edges.
fn binary_tree(label: &str) -> Arc<Rulebook> {
    harness::rulebook(&facts(1023, |n| {
        format!("{label}(v{n}, v{}). {label}(v{n}, v{}).", 2 * n + 1, 2 * n + 2)
    }))
}

/// The tree and the seed are those of the benchmark `queries`, which prints the table.
#[test]
fn the_placement_table_in_the_manual_is_exact() {
    let rulebook = binary_tree("edge");
    let mut table = Vec::new();
    for shards in [2, 8, 64, 256] {
        let graph = Graph::new(rulebook.clone(), shards.try_into().unwrap(), Strategy::Anneal, 0);
        let mut row = vec![shards.to_string()];
        for quality in [graph.quality(), graph.quality_with(Strategy::Hash, 0)] {
            row.push(quality.cut_edges.to_string());
            row.push(format!("{:.2}", quality.imbalance));
        }
        table.push(row);
    }
    let mut published = ManualPage::read("docs/performance.md").table("Edges cut by annealing");
    for cell in published.iter_mut().flatten() {
        cell.retain(|character| character != ',');
    }
    assert_eq!(table, published);
}

#[test]
fn annealing_cuts_far_fewer_edges_of_a_binary_tree_than_hashing() {
    let rulebook = binary_tree("e");
    for shards in [2, 8, 64] {
        let graph = Graph::new(rulebook.clone(), shards.try_into().unwrap(), Strategy::Anneal, 1);
        let annealed = graph.quality();
        let hashed = graph.quality_with(Strategy::Hash, 1);
        assert!(
            annealed.cut_edges * 2 <= hashed.cut_edges && annealed.imbalance < 1.25,
            "{annealed:?} against {hashed:?}"
        );
        assert_eq!(graph.quality_with(Strategy::Anneal, 1).cut_edges, annealed.cut_edges);
    }
}

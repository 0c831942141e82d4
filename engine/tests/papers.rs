//! The worked queries of the five papers, with the answers that they give. Each program has the
//! shape of the paper's example, in names of our own.

use crate::query_harness::{expect, expect_answers, started, stepwise};

/// Lee, figure 7: a triangle through one vertex, flat and as a spanning tree.
#[test]
fn lee_matches_a_template_with_a_back_edge() {
    let pipes = "to(a, b). to(c, b). to(d, a). to(e, c). to(a, c). to(c, d). to(d, e).";
    expect(
        pipes,
        &[
            ("to(c, X), to(X, Y), to(Y, c)", &["d a", "d e"]),
            ("to(c, X)[ to(X, Y)[ to(Y, c) ] ]", &["d a", "d e"]),
        ],
    );
}

/// Lee, 4.2: the three kinds of question that are put to the geographical database.
#[test]
fn lee_asks_about_geography() {
    let world = "
        kind(north, land). kind(mid, land). kind(south, land). kind(deep, ocean).
        edge(north, mid). edge(mid, south). edge(south, north). edge(south, deep).
        meets(A, B) :- edge(A, B). meets(A, B) :- edge(B, A).
        town(hill, north). town(ford, mid). town(port, south). seat(ford).
        banks(long, mid). banks(long, south). banks(long, ford). banks(long, port). ends(long, deep).
        afloat(Town, Sea) :- banks(River, Town), town(Town, _), ends(River, Sea), kind(Sea, ocean).
        twins(A, B) :- banks(River, A), banks(River, B), town(A, Here), town(B, There), meets(Here, There).";
    expect(
        world,
        &[
            ("town(T, _L), meets(_L, _O), kind(_O, ocean)", &["port"]),
            (
                "kind(A, land), meets(A, B), meets(B, C), meets(C, A), A < B, B < C",
                &["mid north south"],
            ),
            ("afloat(T, S)", &["ford deep", "port deep"]),
            ("seat(T), banks(R, T)", &["ford long"]),
            ("twins(A, B)", &["ford port", "port ford"]),
        ],
    );
}

/// Lee, figures 23 to 26: modes, expected events, and suspects marked through two models.
const ARM: &str = r#"
    within(power, lift). within(lift, grip). live(power, yes). live(lift, no). live(grip, no).
    holds(grip, ask). holds(grip, shut). opener(ask, yes). opener(shut, no).
    after_it(ask, shut). grace(ask, 5). grace(shut, 0). due(ask, 0.0). due(shut, 0.0).
    entry(ask, relay). entry(shut, jaw). stops(drive, shut).
    back(jaw, drive). back(drive, relay). back(relay, panel). above(hand, jaw). above(jaw, pad).
    blamed(jaw, no). blamed(drive, no). blamed(relay, no). blamed(panel, no). blamed(hand, no). blamed(pad, no).

    wake(M) :- within(P, M)[ live(P, yes) ], live(M, "yes").
    rest(M) :- live(M, "no"), holds(M, E)[ due(E, "0.0") ] | within(M, Sub)[ rest(Sub) ].

    heard(E, T) :- holds(M, E)[ live(M, On) ], gate(E, On, T).
    gate(E, On, T) :- ==(On, no), entry(E, P)[ stray(P) ].
    gate(E, On, T) :- ==(On, yes), opener(E, yes), arm(E, T).
    gate(E, On, T) :- ==(On, yes), opener(E, no), due(E, By), judge(E, By, T).
    arm(E, T) :- grace(E, D), +(T, D, By), after_it(E, Next)[ due(Next, "By") ].
    judge(E, By, T) :- ==(By, 0.0), entry(E, P)[ stray(P) ].
    judge(E, By, T) :- >(By, 0.0), <(By, T), entry(E, P)[ late(P, E) ].
    judge(E, By, T) :- <=(T, By), due(E, "0.0"), arm(E, T).

    fresh(P) :- blamed(P, no), blamed(P, "yes").
    late(P, E) :- fresh(P), onward<>(P, E).
    onward(P, E) :- stops(P, E), !.
    onward(P, E) :- above(Up, P)[ fresh(Up) ] | above(P, Down)[ fresh(Down) ] | back(P, Q)[ late(Q, E) ].
    stray(P) :- fresh(P), above(Up, P)[ fresh(Up) ] | above(P, Down)[ fresh(Down) ] | back(P, Q)[ stray(Q) ]."#;

#[test]
fn lee_monitors_an_arm() {
    let stories: [(&[&str], &str, &[&str]); 7] = [
        (&["wake(grip)"], "live(M, yes)", &["power"]),
        (&["wake(lift)", "wake(grip)", "heard(ask, 10)"], "due(shut, By)", &["15"]),
        (
            &["wake(lift)", "wake(grip)", "heard(ask, 10)", "rest(lift)"],
            "live(M, yes), due(shut, 0)",
            &["power"],
        ),
        (&["wake(lift)", "wake(grip)", "heard(ask, 10)", "heard(shut, 15)"], "blamed(P, yes)", &[]),
        (
            &["wake(lift)", "wake(grip)", "heard(ask, 10)", "heard(shut, 16)"],
            "blamed(P, yes)",
            &["drive", "hand", "jaw", "pad"],
        ),
        (&["wake(lift)", "wake(grip)", "heard(shut, 3)"], "blamed(P, no)", &[]),
        (&["heard(ask, 3)"], "blamed(P, yes)", &["panel", "relay"]),
    ];
    for shards in 1..=8 {
        for (goals, question, expected) in stories {
            let mut harness = started(ARM, shards);
            for goal in goals {
                stepwise(harness.engine(), goal);
            }
            expect_answers(harness.engine(), question, expected);
        }
    }
}

/// Bic, figure 1: two steps over either of two kinds of edge. Then with no constant to start from.
#[test]
fn bic_finds_grandparents() {
    let plant = "wired(lamp, box). piped(lamp, tap). wired(box, grid). wired(tap, pump). piped(box, well).
                 needs(X, Y) :- piped(X, Y). needs(X, Y) :- wired(X, Y). relies(X, Y) :- needs(X, Z), needs(Z, Y).";
    expect(
        plant,
        &[
            ("relies(lamp, Y)", &["grid", "pump", "well"]),
            ("relies(X, Y), piped(_, Y)", &["lamp well"]),
        ],
    );
}

/// Singh and Genesereth, figures 2-1 and 4-2: two streams that meet, and a binding that is not ground.
#[test]
fn singh_joins_two_streams() {
    let rules =
        "top(X, Y) :- left(X), right(Y), fits(X, Y). left(a). left(b). fits(a, b). fits(b, a).
                 right(Y) :- hub(X), spoke(X, Y). hub(a). hub(b). spoke(b, a). spoke(b, b).
                 same(X, X). loose(Z, U, V) :- same(Z, _), fits(Z, U), spoke(Z, V).";
    expect(
        rules,
        &[
            ("top(X, Y)", &["a b", "b a"]),
            ("loose(Z, U, V)", &["b a a", "b a b"]),
            ("same(A, B)", &["_0 _0"]),
        ],
    );
}

/// Bansal, section 6: ground facts beside one with an aliased variable. And a relation that is not named.
#[test]
fn bansal_mixes_simple_and_complex_facts() {
    let rules =
        "up(1, 2). up(2, 3). up(3, 4). up(X, X). down(2, 1). down(3, 2). down(4, 3). down(5, 4).
                 both(2, 2). both(X, Y) :- up(X, Y), down(2, Y).";
    expect(
        rules,
        &[
            ("both(X, Y)", &["1 1", "2 2"]),
            ("up(2, Y)", &["2", "3"]),
            ("R(2, X)", &["both 2", "down 1", "up 2", "up 3"]),
        ],
    );
}

/// Bhattacharya and Konar: examples 1.9, 1.10, 2.3, 2.4 and 6.1.
#[test]
fn bhattacharya_resolves_concurrently() {
    let rules = "
        spins(X) :- powered(X). powered(X). oiled(X). runs(X) :- spins(X), oiled(X).
        crew(M, F, X) :- fitter(F, X), mechanic(M, X). mechanic(jo, tug). mechanic(io, barge). fitter(al, tug). fitter(am, barge).
        feeds(dam, mill). feeds(mill, town). above(X, Y) :- feeds(X, Y). above(X, Z) :- feeds(X, Y), above(Y, Z).
        r(a, b). r(b, c). r(a, d). reach(X, Y) :- r(X, Y). reach(X, Y) :- r(X, Z), reach(Z, Y).
        account(east, 1, 4000). account(east, 2, 6000). account(west, 3, 9000).
        rate(A, 0) :- account(_, A, B), B < 5000. rate(A, 4) :- account(_, A, B), B >= 5000.
        interest(A, I) :- account(east, A, B), rate(A, R), I is B * R / 100.";
    expect(
        rules,
        &[
            ("runs(X)", &["_0"]),
            ("runs(fan)", &[""]),
            ("crew(M, F, barge)", &["io am"]),
            ("above(X, town)", &["dam", "mill"]),
            ("reach(a, Y)", &["b", "c", "d"]),
            ("interest(A, I)", &["1 0", "2 240"]),
        ],
    );
}

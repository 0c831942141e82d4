//! Tests of users' own facts and clauses: control, arithmetic, attributes, timers and limits.

use fastrand::Rng;

use crate::harness::{self, Harness, expect};
use crate::run_length::seeds;

/// What `go` gives to `alert(out, …)`, in order.
#[track_caller]
fn says(clauses: &str, expected: &str) {
    let alerts = harness::alerts(&format!("on \"go\" call go.\n{clauses}"), "0 go");
    assert_eq!(alerts.first().map(|alert| alert.suspects.join(" ")).unwrap_or_default(), expected);
}

#[track_caller]
fn fails_with(clauses: &str, expected: &str) {
    let rules = format!("on \"go\" call go. event e on \"e\". anomaly alive when e.\n{clauses}");
    let output = Harness::new(harness::rulebook(&rules), 2).play("0 go\n 1 e").output();
    assert_eq!(output.faults.iter().map(ToString::to_string).collect::<Vec<_>>(), [expected]);
    assert_eq!(output.alerts.last().unwrap().name, "alive");
}

#[test]
fn effects_come_in_written_order() {
    says("p(b). p(X) :- q(X). p(a). q(d). q(c). q(b). go :- p(X), alert(out, X).", "b d c a");
}

#[test]
fn the_left_of_a_comma_finishes_first() {
    says(
        "e(r, a). e(r, b). go :- e(r, X)[ alert(out, in(X)) ], alert(out, past(X)).",
        "in(a) in(b) past(a) past(b)",
    );
    let counting = r#"n(c, 0). e(r, a). e(r, b). add :- n(c, N), +(N, 1, M), n(c, "M")."#;
    says(&format!("{counting} go :- e(r, X), add, n(c, N), alert(out, N)."), "1 2");
    says(&format!("{counting} go :- e(r, X)[ add ], add, n(c, N), alert(out, N)."), "3");
}

#[test]
fn both_sides_of_a_bar_run_and_both_must_succeed() {
    let goals = "no :- fail. left :- alert(out, l). right :- alert(out, r).";
    says(&format!("{goals} go :- (no | right), alert(out, end)."), "r");
    says(&format!("{goals} go :- (left | no, right), alert(out, end)."), "l");
    says(&format!("{goals} go :- (left | right), alert(out, end)."), "l r end");
    says("p(1). p(2). q(2). q(3). go :- (p(X) | q(X)), alert(out, X).", "2");
}

#[test]
fn clauses_run_in_the_order_asked_for_until_a_cut() {
    let clauses = "p :- alert(out, 1). p :- alert(out, 2), !. p :- alert(out, 3).";
    says(&format!("{clauses} go :- p<>."), "1 2");
    says(&format!("{clauses} go :- p<3,1>."), "3 1");
    says(&format!("{clauses} go :- p<>, !."), "1");
    says("p(1). p(2). p(3). go :- p(X), X > 1, !, alert(out, X). go :- alert(out, never).", "2");
}

#[test]
fn arithmetic_is_prefix_or_infix() {
    says(
        "go :- *(2, 3, A), B is (A + 1) / 2 - -1, <=(A, 6), B =< 4.5, A \\= B, C is 7 // 2 + -7 mod 3, alert(out, [A, B, C]).",
        "[6, 4.5, 5]",
    );
    says("go :- X is 1.5s + 500ms + 1m, ==(X, 62), a < b, alert(out, X).", "62.0");
}

#[test]
fn attributes_are_assigned_asserted_and_retracted() {
    says(
        r#"eta(s, 5). go :- eta(s, "0.0"), eta(s, 0), eta(t, "late"), eta(V, X), alert(out, V - X)."#,
        "'-'(s, 0.0) '-'(t, late)",
    );
    let colours = "colour(a, grey). colour(b, grey). near(a, b). go :- paint(a), colour(V, C), alert(out, is(V, C)).";
    says(
        &format!(
            "{colours} paint(X) :- near(X, Y)[ assert(colour, pink) ], retract(colour, grey)."
        ),
        "is(b, pink)",
    );
    says(&format!("{colours} paint(X) :- retract(colour, red)."), "");
}

#[test]
fn terms_are_matched_and_built() {
    says("same(X, X). go :- same(A, B), same(B, f(C)), C = 1, alert(out, A).", "f(1)");
    says(
        "join([], L, L). join([H | T], L, [H | R]) :- join(T, L, R). go :- join(A, _, [x, y]), alert(out, A).",
        "[] [x] [x, y]",
    );
    says("go :- member(X, [c, a, c]), not member(X, [a]), alert(out, X).", "c");
}

#[test]
fn recursion_without_effects_ends_on_cycles_and_on_the_left() {
    let edges = "e(a, b). e(b, c). e(c, a). e(c, d). go :- path(a, X), alert(out, X). path(X, Y) :- e(X, Y).";
    says(&format!("{edges} path(X, Y) :- path(X, Z), e(Z, Y)."), "b c a d");
    says(&format!("{edges} path(X, Y) :- e(X, Z), path(Z, Y)."), "b c a d");
}

#[test]
fn a_message_gives_its_fields_levels_and_time() {
    let rules = r#"on "p/{pump}/t" when value > 1 call note(pump, {pump}, value * 2, now). on "p/#" call note(1, 2, 3, absent).
                   known(7). note(A, B, C, D) :- known(A), alert(seen, [B, C, D])."#;
    expect(rules, "1.5 p/7/t 4\n 2 p/7/t 1\n 3 p/8/t 4", &["1.5 once rule seen: [7, 8, 1.5]"]);
}

#[test]
fn a_goal_can_be_kept_from_retained_messages() {
    expect(
        r#"on "t" when not retained call p(value). p(X) :- alert(p, X)."#,
        "0 retained t 1\n 1 t 2",
        &["1 once rule p: 2"],
    );
}

#[test]
fn timers_are_set_moved_and_cancelled() {
    let rules = r#"on "{x}/set" call set(x). on "{x}/clear" call clear(x).
                   set(X) :- after(2s, late(X)). clear(X) :- cancel(late(X)). late(X) :- alert(late, X)."#;
    let messages = "0 c/set\n 0 b/set\n 0 a/set\n 0 d/set\n 1 b/set\n 2 d/clear\n 9";
    expect(rules, messages, &["2 once rule late: c", "2 once rule late: a", "3 once rule late: b"]);
}

#[test]
fn a_monitor_in_the_style_of_rms_knomes_runs() {
    let rules = r#"
        inside(grapple, powered). active(powered, yes). active(grapple, no).
        mode_of(close, grapple). mode_of(closed, grapple). then(close, closed). allow(close, 3). due(closed, 0.0).
        path(closed, switch). behind(switch, motor). behind(motor, driver). bound(motor, closed).
        on "mode" call enter(value). on "event" call seen(value, now).
        enter(M) :- inside(M, P)[ active(P, yes) ], active(M, "yes").
        seen(E, T) :- mode_of(E, M)[ active(M, On) ], judge(E, On, T).
        judge(E, On, _) :- ==(On, no), alert(unexpected, E).
        judge(E, yes, T) :- allow(E, D), +(T, D, By), then(E, N)[ due(N, "By") ].
        judge(E, yes, T) :- due(E, By), <(By, T), due(E, "0.0") | path(E, P)[ walk<>(P, E) ].
        walk(P, E) :- alert(late, P), bound(P, E), !.
        walk(P, E) :- behind(P, Q)[ walk<>(Q, E) ]."#;
    let messages = "0 event close\n 1 mode grapple\n 2 event close\n 3 event closed\n 4 event close\n 8 event closed";
    expect(rules, messages, &["0 once rule unexpected: close", "8 once rule late: switch motor"]);
}

#[test]
fn a_goal_that_runs_away_is_ended_and_named() {
    fails_with(
        "go :- n(_).\nn(0). n(X) :- n(Y), X is Y + 1.",
        "in n/1 at test.rbl:3: the query met its limit of 1000000 steps",
    );
    fails_with(
        "go :- alert(a, b), go.",
        "in go/0 at test.rbl:2: calls met their depth limit of 10000",
    );
    fails_with(
        "go :- grow(a). grow(X) :- grow(f(X)).",
        "in grow/1 at test.rbl:2: a term met the limit of 200 levels or 1000000 parts",
    );
    fails_with(
        "go :- X is 1 / 0, alert(a, X).",
        "in go/0 at test.rbl:2: arithmetic divided by zero, or met the limit of a 64-bit number",
    );
    fails_with(
        "go :- tell(_). tell(Part) :- alert(a, Part).",
        "in tell/1 at test.rbl:2: `Part` has no value yet, and one is needed",
    );
    fails_with(
        "go :- after(0, go).",
        "in go/0 at test.rbl:2: timers met the limit of 1000000 in a row with no input between",
    );
}

/// Transfers touch two vertices and audits touch all, among goals and timers that touch one.
#[test]
fn effects_across_shards_are_those_of_one_message_at_a_time() {
    let rules = r#"
        on "put/{x}" call put(x, value). on "move/{x}/{y}" call move(x, y).
        level(a, 0). level(b, 0). level(c, 0). level(d, 0). level(e, 0).
        add(X, N) :- level(X, Old), New is Old + N, level(X, "New").
        put(X, N) :- add(X, N), after(2s, leak(X)).
        leak(X) :- add(X, -1), level(X, N), alert(leak(X), N).
        move(X, Y) :- level(X, N), Out is -N, add(X, Out), add(Y, N), cancel(leak(Y)), after(3s, audit).
        audit :- level(X, N), alert(audit, [X, N])."#;
    let rulebook = harness::rulebook(rules);
    for seed in seeds(20) {
        let mut rng = Rng::with_seed(seed);
        let mut levels = [0; 5];
        // Each is a due time and the vertex that leaks, or `None` for the audit.
        let mut timers: Vec<(u32, Option<usize>)> = Vec::new();
        let mut expected = Vec::new();
        let mut lines = Vec::new();
        let name = |index: usize| ["a", "b", "c", "d", "e"][index];
        for time in (0..200).map(|step| step / 2) {
            timers.sort_by_key(|(due, _)| *due);
            for (due, timer) in timers.extract_if(.., |(due, _)| *due < time) {
                let said = if let Some(x) = timer {
                    levels[x] -= 1;
                    format!("leak({}): {}", name(x), levels[x])
                } else {
                    let all: Vec<String> =
                        (0..5).map(|x| format!("[{}, {}]", name(x), levels[x])).collect();
                    format!("audit: {}", all.join(" "))
                };
                expected.push(format!("{due} once rule {said}"));
            }
            let x = rng.usize(..5);
            let y = rng.usize(..5);
            let amount = rng.i32(0..9);
            if rng.u8(..10) > 0 {
                lines.push(format!("{time} put/{} {amount}", name(x)));
                levels[x] += amount;
                timers.retain(|(_, timer)| *timer != Some(x));
                timers.push((time + 2, Some(x)));
            } else {
                lines.push(format!("{time} move/{}/{}", name(x), name(y)));
                let moved = std::mem::take(&mut levels[x]);
                levels[y] += moved;
                timers.retain(|(_, timer)| timer.is_some_and(|leaking| leaking != y));
                timers.push((time + 3, None));
            }
        }
        for shards in [1, 2, 5] {
            let mut harness = Harness::new(rulebook.clone(), shards);
            for chunk in lines.chunks(rng.usize(1..6)) {
                harness.play(&chunk.join("\n")).end_batch();
            }
            assert_eq!(harness.briefs(), expected, "seed {seed} at {shards} shards");
        }
    }
}

//! The same questions put to knomes and to SWI-Prolog, on the facts of CHAT-80.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::support::{Folder, data_set, files_below, finish, json_lines, run};

/// In the syntax that both share.
const RULES: &str = r"
    within(X, Y) :- contains0(Y, X).
    within(X, Z) :- within(X, Y), contains0(Z, Y).
    is_country(C) :- country(C, _, _, _, _, _, _, _, _, _).
    people(C, P) :- country(C, _, _, _, _, _, M, K, _, _), P is M * 1000 + K.
    overland(A, B) :- borders(A, B), is_country(A), is_country(B).
    overland(A, C) :- borders(A, B), is_country(A), is_country(B), overland(B, C).
    sea(S) :- borders(S, _), \+ is_country(S).
    coastal(C) :- is_country(C), borders(C, S), sea(S).
    flows(R, C) :- river(R, [_ | Cs]), member(C, Cs).
    downstream([A, B | _], B, A).
    downstream([_ | T], X, Y) :- downstream(T, X, Y).
    size(C, large) :- people(C, P), P > 50000, !.
    size(_, small).
";

const GOALS: [&str; 26] = [
    "borders(france, X)",
    "borders(X, mediterranean), is_country(X)",
    "borders(A, B), borders(B, C), borders(C, A), within(A, europe), is_country(B), is_country(C)",
    "city(C, Country, P), P > 3000",
    "city(C, Country, _), borders(Country, atlantic)",
    "city(A, C, P), city(B, C, Q), P > Q * 2",
    "country(C, _, _, _, _, _, _, _, _, ?)",
    "country(C, R, Lat, _, _, _, _, _, Capital, _), Lat < -20",
    r"country(A, _, _, _, _, _, _, _, _, M), country(B, _, _, _, _, _, _, _, _, M), borders(A, B), M \= ?",
    "within(X, asia)",
    "within(danube, Y)",
    "within(X, Y)",
    "overland(portugal, X)",
    "overland(X, peru)",
    r"is_country(C), \+ coastal(C)",
    r"is_country(C), \+ overland(C, _)",
    "flows(R, C), people(C, P), P >= 100000",
    "flows(R, A), flows(R, B), borders(A, B), city(Town, B, _)",
    "river(R, _L), downstream(_L, From, To)",
    "borders(china, C), size(C, S)",
    "aggregate_all(count, borders(_, _), N)",
    "is_country(C), aggregate_all(count, borders(C, _), N), N > 8",
    "aggregate_all(sum(P), city(_, _, P), Total)",
    "aggregate_all(max(P), people(_, P), Most), people(C, Most)",
    "contains0(europe, R), aggregate_all(min(P), (contains0(R, C), people(C, P)), Least)",
    "borders(spain, A), river(R, [baltic | _]), is_country(A)",
];

fn distinct(answers: Vec<Value>) -> BTreeSet<String> {
    answers.iter().map(Value::to_string).collect()
}

#[test]
#[ignore = "needs the geography data set: run tests/with-data.sh"]
fn geography_gives_the_same_answers() {
    let geography = data_set("geography");
    let folder = Folder::new();
    std::os::unix::fs::symlink(&geography, folder.path("facts")).unwrap();
    folder.write("rules.rbl", RULES);
    // The facts repeat a few borders and cities, and Prolog would count those twice.
    let mut program = String::from(
        ":- table within/2, overland/2, borders/2, city/3.\n:- discontiguous borders/2, contains0/2.\n",
    );
    program.extend(
        files_below(&geography, ".rbl").iter().map(|file| std::fs::read_to_string(file).unwrap()),
    );
    let program = folder.write("all.pl", program + RULES);
    for (number, goal) in GOALS.into_iter().enumerate() {
        let shards = (1 + number % 8).to_string();
        let ours = run(&["query", &folder.path(""), goal, "--json", "--shards", &shards]).alerts();
        let names = ours
            .first()
            .unwrap_or_else(|| panic!("no answer to {goal}"))
            .as_object()
            .unwrap()
            .keys();
        let pairs: Vec<String> = names.map(|name| format!("'{name}'={name}")).collect();
        let print =
            format!("json_write(user_output, json([{}]), [width(0)]), nl", pairs.join(", "));
        let mut swipl = Command::new("swipl");
        swipl.args([
            "-q",
            "-g",
            "use_module(library(http/json))",
            "-g",
            &format!("forall(({goal}), ({print}))"),
            "-t",
            "halt",
            &program,
        ]);
        let theirs = finish(&mut swipl, b"");
        assert_eq!(theirs.stderr, "");
        assert_eq!(distinct(ours.clone()).len(), ours.len(), "{goal} repeats an answer");
        assert_eq!(distinct(ours), distinct(json_lines(&theirs.stdout)), "{goal}");
    }
}

//! Tests of `knomes profile`.

use serde_json::{Value, json};

use crate::support::{Folder, finish, knomes, run};

const RULES: &str = r#"unit press { event down on "{press}/down". event up on "{press}/up".
    script stroke: down -> up within 1s. }
    feeds(a, b). feeds(b, c). feeds(c, a). feeds(c, d).
    reaches(X, Y) :- feeds(X, Y). reaches(X, Z) :- reaches(X, Y), feeds(Y, Z)."#;
/// A message takes a millisecond, and nothing else takes any time.
const MACHINE: &str = "[costs]\nmessage = 1000\nmatch = 0\ninvocation = 0\nbyte = 0\n";

/// The paths of a test's input files.
struct Files {
    kb: String,
    machine: String,
    recording: String,
}

/// Writes the rules, a machine, and 2,000 messages of 200 presses. One stroke in ten sticks.
fn files(folder: &Folder) -> Files {
    let line = |n: usize| {
        let signal = if n % 400 < 200 || n.is_multiple_of(10) { "down" } else { "up" };
        format!(
            "{}\n",
            json!({"time": n as f64 / 500.0, "topic": format!("p{}/{signal}", n % 200)})
        )
    };
    let recording: String = (0..2000).map(line).collect();
    Files {
        kb: folder.write("kb.rbl", RULES),
        machine: folder.write("machine.toml", MACHINE),
        recording: folder.write("r.jsonl", recording),
    }
}

fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<_> = text.lines().collect();
    lines.sort_unstable();
    lines
}

#[test]
fn answers_and_alerts_are_those_of_a_real_run() {
    let folder = Folder::new();
    let Files { kb, recording, .. } = files(&folder);
    let answers = run(&["query", &kb, "reaches(a, X)", "--json"]);
    let alerts = run(&["replay", &kb, &recording]);
    assert_eq!((answers.alerts().len(), alerts.alerts().len()), (4, 20));
    for machine in ["lee-1988", "host"] {
        let results = |work: &[&str]| {
            run(&[&["profile", &kb, "--machine", machine, "--pes", "7", "--results"], work]
                .concat())
            .stdout
        };
        assert_eq!(sorted(&results(&["--goal", "reaches(a, X)"])), sorted(&answers.stdout));
        assert_eq!(results(&["--recording", &recording]), alerts.stdout);
    }
}

#[test]
fn json_has_an_object_for_each_count_and_is_the_same_for_a_seed() {
    let folder = Folder::new();
    let Files { kb, .. } = files(&folder);
    let profile = |seed| {
        run(&[
            "profile",
            &kb,
            "--goal",
            "reaches(a, X)",
            "--machine",
            "lee-1988",
            "--pes",
            "1,64",
            "--json",
            "--seed",
            seed,
        ])
        .alerts()
    };
    let objects = profile("1");
    assert_eq!(objects.iter().map(|it| &it["pes"]).collect::<Vec<_>>(), [1, 64]);
    assert_eq!(
        (&objects[0]["hops_per_message"], &objects[0]["speed_up"]),
        (&json!(0.0), &json!(1.0))
    );
    assert_eq!(objects[0]["inferences"], objects[1]["inferences"]);
    let hops = |it: &Value| it["hops_per_message"].as_f64().unwrap();
    assert!(hops(&objects[1]) < hops(&objects[1]["other_placement"]));
    assert_eq!(objects, profile("1"));
    assert_ne!(objects, profile("2"));
}

#[test]
fn the_fewest_pes_for_a_rate_and_a_latency_are_found() {
    let folder = Folder::new();
    let Files { kb, machine, recording } = files(&folder);
    let profile = |more: &[&str]| {
        run(&[&["profile", &kb, "--recording", &recording, "--machine", &machine], more].concat())
    };
    let target = ["--rate", "4000", "--latency", "50ms", "--json", "--pes"];
    let one = &profile(&[&target[..], &["1"]].concat()).alerts()[0];
    // Besides the messages: making each press, 60 deadlines, and two jobs of the global instance.
    assert_eq!((one["seconds"].as_f64().unwrap() * 1e3).round(), 2262.0, "{one}");
    let fewest = one["fewest_pes"].as_u64().unwrap();
    let around = profile(&[&target[..], &[&format!("{},{fewest}", fewest - 1)]].concat()).alerts();
    assert!(fewest > 4 && around[0]["keeps_up"] == false && around[1]["keeps_up"] == true);
    assert!(around[1]["latency_seconds"]["p99"].as_f64() <= Some(0.05));
    assert!(around[1]["highest_rate"].as_f64() >= Some(4000.0));
    let hopeless = profile(&["--pes", "2", "--latency", "0.5ms"]).stdout;
    assert!(
        hopeless.contains("No number of PEs that was tried, up to 4096, keeps up"),
        "{hopeless}"
    );
}

#[test]
fn the_report_stands_alone_and_shows_names_as_text() {
    let folder = Folder::new();
    let kb = folder.write("kb.rbl", "p(a, '<b>').");
    let page = folder.path("report.html");
    let result = run(&[
        "profile",
        &kb,
        "--goal",
        "p(a, X)",
        "--machine",
        "lee-1988",
        "--pes",
        "1,4",
        "--report",
        &page,
    ]);
    assert!(result.stdout.contains("annealing") && result.stdout.contains("hashing"), "{result:?}");
    let page = std::fs::read_to_string(page).unwrap();
    assert_eq!(page.matches("<svg").count(), 8);
    assert!(page.contains("&lt;b&gt;") && !page.contains("<b>") && !page.contains("src="));
}

#[test]
fn a_bad_profile_is_reported_with_its_line() {
    let folder = Folder::new();
    let Files { kb, .. } = files(&folder);
    let profile =
        |machine: &str| run(&["profile", &kb, "--goal", "feeds(a, X)", "--machine", machine]);
    let cases = [
        (format!("\ntopology = 'ring'\n{MACHINE}"), "line 2", "expected one of `hypercube`"),
        (format!("servers = 0\n{MACHINE}"), "line 1", "nonzero"),
        (format!("{MACHINE}hop = -1\n"), "line 6", "a cost is from 0"),
        (format!("{MACHINE}hop = nan\n"), "line 6", "a cost is from 0"),
        (format!("{MACHINE}mesage = 1\n"), "line 6", "unknown field `mesage`"),
        (MACHINE.replace("byte = 0", ""), "line 1", "missing field `byte`"),
    ];
    for (text, line, cause) in cases {
        let result = profile(&folder.write("bad.toml", text));
        for part in [line, cause, "bad.toml"] {
            result.fails_with(1, part);
        }
    }
    profile("cray").fails_with(1, "there is no machine `cray`");
    run(&["profile", &kb]).fails_with(2, "--goal");
    run(&["profile", &kb, "--goal", "feeds(a, X)", "--pes", "0"]).fails_with(2, "from 1 to 4096");
}

#[test]
fn a_kept_calibration_takes_the_place_of_the_built_in_host() {
    let folder = Folder::new();
    folder.write("knomes/host.toml", MACHINE);
    let shown = finish(knomes(&["profile", "--show"]).env("XDG_CACHE_HOME", folder.path("")), b"");
    assert_eq!(shown.stdout, MACHINE);
    assert!(run(&["profile", "--show"]).stdout.contains("shared_cores"));
}

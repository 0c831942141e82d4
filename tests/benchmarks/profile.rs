//! Measures the accuracy and the speed of `knomes profile`. `docs/profiles.md` has the method.
//!
//! `cargo bench --bench profile -- [fit] [lee] [host] [scale]`; with `--small`, only to see that it works.

#![cfg(test)]

#[path = "../support/lee.rs"]
mod lee;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../support/mod.rs"]
mod support;
#[allow(dead_code, reason = "shared with the speed benchmark")]
#[path = "speed/workload.rs"]
mod workload;

use std::process::Stdio;
use std::time::Instant;

use knomes_engine::profile::{Machine, Micros};
use lee::{Problem, Row};
use support::{Folder, finish, knomes};

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let has = |word: &str| args.iter().any(|arg| arg == word);
    let parts = [("fit", fit as fn(bool)), ("lee", tables), ("host", host), ("scale", scale)];
    let wants_all = !parts.iter().any(|(name, _)| has(name));
    for (name, part) in parts {
        if wants_all || has(name) {
            part(has("--small"));
        }
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.collect();
    values.iter().sum::<f64>() / values.len() as f64
}

fn with_costs(message: f64, matching: f64) -> Machine {
    let mut machine = lee::machine();
    let costs = &mut machine.costs;
    costs.message = Micros(message);
    costs.invocation = Micros(message);
    costs.hop = Micros(message);
    costs.matching = Micros(matching);
    machine
}

/// For each ratio of a match to a message, finds the best scale. The placement varies with its seed.
fn fit(is_small: bool) {
    let mut rows: Vec<Row> = lee::rows().into_iter().filter(Row::is_for_fitting).collect();
    if is_small {
        rows.truncate(1);
    }
    let seeds = if is_small { 1 } else { 10 };
    let errors = |machine: Machine| {
        let error =
            |row: &Row| mean((0..seeds).map(|seed| row.error(&row.simulate(&machine, seed))));
        rows.iter().map(error).collect::<Vec<_>>()
    };
    println!("\nFitted to the 8x rows of table 2");
    for ratio in [0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0] {
        let mut message = 300.0;
        for _ in 0..2 {
            let bias = mean(errors(with_costs(message, ratio * message)).into_iter());
            message /= 1.0 + bias;
        }
        let error = mean(errors(with_costs(message, ratio * message)).into_iter().map(f64::abs));
        println!(
            "  message {message:.0}, match {:.0}: mean error {:.2}%",
            ratio * message,
            100.0 * error
        );
    }
}

fn tables(is_small: bool) {
    let rows: Vec<_> = lee::rows().into_iter().filter(|row| !is_small || row.height < 7).collect();
    println!("\n| Table | Series | Height | PEs | Lee, ms | Ours, ms | Error | Hops |");
    for seed in 0..if is_small { 1 } else { 10 } {
        let mut errors = Vec::new();
        for row @ Row { table, series, height, pes, millis, .. } in &rows {
            let timing = row.simulate(&lee::machine(), seed);
            let ours = 1e3 * timing.seconds;
            let error = 100.0 * row.error(&timing);
            let hops = timing.hops_per_message();
            if row.is_held_out() {
                errors.push(error.abs());
            }
            if seed == 0 {
                println!(
                    "| {table} | {series} | {height} | {pes} | {millis:.2} | {ours:.2} | {error:+.0}% | {hops:.2} |"
                );
            }
        }
        let worst = errors.iter().copied().fold(0.0, f64::max);
        println!(
            "Seed {seed}: mean error {:.1}%, and at worst {worst:.1}%",
            mean(errors.into_iter())
        );
    }
}

/// The pumps of the examples: several topics, states, a delay and a heartbeat.
fn pump_traffic(cycles: usize) -> String {
    let steps = [
        ("mode", r#""auto""#),
        ("cmd", r#"{"action":"start"}"#),
        ("valve", r#"{"position":100}"#),
        ("flow", r#"{"lpm":55.2,"bar":3.1}"#),
        ("temp", "71.5"),
        ("cmd", r#"{"action":"stop"}"#),
        ("valve", r#"{"position":0}"#),
        ("flow", r#"{"lpm":0,"bar":0.2}"#),
    ];
    let mut text = String::new();
    let mut rng = fastrand::Rng::with_seed(2);
    for (second, (topic, payload)) in steps.iter().cycle().take(cycles * steps.len()).enumerate() {
        for pump in 0..500 {
            let is_skipped = rng.u8(..200) == 0;
            if is_skipped {
                continue;
            }
            let time =
                jiff::Timestamp::from_millisecond(1_700_000_000_000 + 1000 * second as i64 + pump);
            let time = time.unwrap();
            text += &format!(
                "{{\"time\":\"{time:.3}\",\"topic\":\"plant/p{pump}/{topic}\",\"payload\":{payload}}}\n"
            );
        }
    }
    text
}

fn host(is_small: bool) {
    let folder = Folder::new();
    let divisor = if is_small { 100 } else { 1 };
    let run = |args: &[&str]| finish(knomes(args).env("XDG_CACHE_HOME", folder.path("cache")), b"");
    let cycles: String =
        workload::events(workload::MACHINES / divisor, 101, 0).iter().map(|it| it.line()).collect();
    let workloads = [
        (
            "the five-step cycle",
            folder.write("cycle.rbl", workload::RULES),
            folder.write("cycle.jsonl", cycles),
        ),
        (
            "the pumps",
            "rules/examples/pumps".into(),
            folder.write("pumps.jsonl", pump_traffic(200 / divisor)),
        ),
    ];
    let start = Instant::now();
    let calibration = run(&["profile", "--calibrate"]);
    assert_eq!(calibration.status, Some(0), "{}", calibration.stderr);
    println!("\n{}\nThat took {:.0} s", calibration.stdout, start.elapsed().as_secs_f64());
    for (name, rules, recording) in &workloads {
        let replay = |shards| {
            let mut command = knomes(&["replay", rules, recording, "--shards", shards]);
            let start = Instant::now();
            assert!(command.stdout(Stdio::null()).status().unwrap().success());
            start.elapsed().as_secs_f64()
        };
        let mut runs: Vec<[f64; 2]> = (0..7).map(|_| [replay("1"), replay("2")]).collect();
        let predictions =
            run(&["profile", rules, "--recording", recording, "--pes", "1,2", "--json"]).alerts();
        for (index, prediction) in predictions.iter().enumerate() {
            runs.sort_by(|a, b| a[index].total_cmp(&b[index]));
            let predicted = prediction["seconds"].as_f64().unwrap();
            let fastest = runs[0][index];
            let measured = runs[runs.len() / 2][index];
            let slowest = runs[runs.len() - 1][index];
            let error = 100.0 * (predicted / measured - 1.0);
            println!(
                "{name}, {} shards: predicted {predicted:.3} s, measured {measured:.3} s ({fastest:.3} to {slowest:.3}): {error:+.0}%",
                index + 1
            );
        }
    }
}

fn scale(is_small: bool) {
    let folder = Folder::new();
    let height = if is_small { 8 } else { 16 };
    let rules = folder.write("tree.rbl", Problem::Chain.rules(height));
    let step = |level| format!("p(X{level}, X{})", level + 1);
    let every_leaf = (0..height).map(step).collect::<Vec<_>>().join(", ").replace("X0", "n1");
    println!("\n1,024 PEs and {} vertices, by annealing and by hashing", (2 << height) - 1);
    for machine in ["lee-1988", "host"] {
        let args = [
            "profile",
            &rules,
            "--goal",
            &every_leaf,
            "--pes",
            "1024",
            "--machine",
            machine,
            "--json",
        ];
        let start = Instant::now();
        let first = support::run(&args).alerts();
        let seconds = start.elapsed().as_secs_f64();
        assert_eq!(
            (&first[0]["answers"], &first),
            (&(1 << height).into(), &support::run(&args).alerts())
        );
        println!("  {machine}: {seconds:.1} s");
    }
}

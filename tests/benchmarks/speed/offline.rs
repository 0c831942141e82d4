//! Benchmarks of the engine and of `replay`, with no broker.

use std::process::Command;
use std::sync::Arc;

use knomes_decode::{Message, Origin};
use knomes_engine::{Alert, Batch, Options, Output, Rulebook, Time};
use knomes_monitor::{FeedEvent, Monitor};
use knomes_rules::Source;
use serde_json::Value;

use crate::Size;
use crate::hand_written::{HandWrittenMonitor, alert_key_of};
use crate::report::{Report, Trial, best_times, timed};
use crate::support::{
    DATA_SETS_VARIABLE, Folder, data_set, files_below, finish, json_lines, repository,
};
use crate::workload::{Event, MACHINES, RULES, alert_key, events};

const BATCH_MESSAGES: usize = 1024;
const STEPS_PER_MACHINE: usize = 202;
/// With ten times the machines, this many steps give about the same number of messages.
const STEPS_PER_MACHINE_IN_LARGE_FLEET: usize = 21;
/// Each has five declarations.
const UNRELATED_UNITS: usize = 2000;
const KNOMES: &str = env!("CARGO_BIN_EXE_knomes");
/// Names another build of knomes, such as the last release, to compare `replay` with.
const BASELINE_VARIABLE: &str = "KNOMES_BASELINE";
/// The difference is small beside the noise, so this comparison takes the median of many pairs.
const BASELINE_PAIRS: usize = 21;

/// Every message counts for its step and for the plant, which are on different shards.
const CROSSING: &str = r#"seen(s1, "0"). seen(s2, "0"). seen(s3, "0"). seen(s4, "0"). seen(s5, "0"). seen(plant, "0").
    on "plant/+/state" call note(step).
    note(Step) :- count(Step) | count(plant).
    count(What) :- seen(What, N), M is N + 1, seen(What, "M"), M mod 100 == 0, alert(What, M)."#;

fn rulebook(text: &str) -> Arc<Rulebook> {
    knomes_monitor::compile(&[Source::new("speed.rbl", text)]).unwrap()
}

fn key_of_engine_alert(alert: &Alert) -> String {
    let key = alert.key.as_ref().unwrap();
    let signal = alert.signal.as_ref().unwrap();
    alert_key(alert.time.0, alert.status.as_str(), key, signal, &alert.suspects[0])
}

fn key_of_printed_alert(alert: &Value) -> String {
    let text = |pointer| alert.pointer(pointer).unwrap().as_str().unwrap();
    let micros = text("/time").parse::<jiff::Timestamp>().unwrap().as_microsecond();
    alert_key(micros, text("/status"), text("/key"), text("/signal"), text("/suspects/0"))
}

/// A monitor that has run the events, and the time that each of its two stages took.
struct Played {
    monitor: Monitor,
    decoding_seconds: f64,
    engine_seconds: f64,
    alert_keys: Vec<String>,
}

fn play(rulebook: &Arc<Rulebook>, events: &[Event]) -> Played {
    let mut monitor = Monitor::new(rulebook.clone(), Options::default()).unwrap();
    let mut decoding_seconds = 0.0;
    let mut engine_seconds = 0.0;
    let mut alert_keys = Vec::new();
    for chunk in events.chunks(BATCH_MESSAGES) {
        let texts: Vec<_> = chunk.iter().map(|event| (event.topic(), event.payload())).collect();
        monitor.stage.batch = Batch::with_capacity(BATCH_MESSAGES);
        let (seconds, ()) = timed(|| {
            for (event, (topic, payload)) in chunk.iter().zip(&texts) {
                let time = Time(event.micros);
                let payload = payload.as_bytes();
                let message = Message { time, topic, payload, origin: Origin::Live };
                monitor.stage.push(&FeedEvent::Message(message), &mut |_, _| ());
            }
        });
        decoding_seconds += seconds;
        let (seconds, ()) = timed(|| monitor.submit().unwrap());
        engine_seconds += seconds;
        alert_keys.extend(monitor.take_output().alerts.iter().map(key_of_engine_alert));
    }
    Played { monitor, decoding_seconds, engine_seconds, alert_keys }
}

/// Builds the C program that drives CLIPS, and runs it. The program times itself.
fn clips(events: &[Event]) -> Trial {
    let folder = Folder::new();
    let program = folder.path("clips");
    let sources = repository().join("tests/benchmarks/speed");
    let mut compiler = Command::new("cc");
    compiler.args(["-O2", "-Wall", "-Wextra", "-Werror", "clips.c", "-lclips", "-lm"]);
    let built = finish(compiler.args(["-o", &program]).current_dir(&sources), b"");
    assert_eq!(built.status, Some(0), "{}", built.stderr);

    let mut input = format!("{}\n", events.len());
    for Event { micros, machine, step } in events {
        input += &format!("{micros} {machine} {step}\n");
    }
    let mut command = Command::new(program);
    command.arg(sources.join("rules.clp")).arg(folder.write("events", input));
    let printed = finish(&mut command, b"").stdout;

    let (seconds, alerts) = printed.split_once('\n').unwrap();
    let mut alert_keys = Vec::new();
    for line in alerts.lines() {
        let numbers: Vec<i64> = line.split(' ').map(|number| number.parse().unwrap()).collect();
        let [micros, machine, step, is_firing] = numbers[..] else { panic!("bad line: {line}") };
        let event = Event { micros, machine: machine as u32, step: step as u8 };
        let status = if is_firing == 1 { "firing" } else { "resolved" };
        alert_keys.push(alert_key_of((event, status)));
    }
    Trial { seconds: seconds.parse().unwrap(), alert_keys }
}

pub(crate) fn engine(size: Size, report: &mut Report) {
    let events = events(size.of(MACHINES), STEPS_PER_MACHINE, 0);
    let rulebook = rulebook(RULES);
    let mut by_hand = || {
        let mut monitor = HandWrittenMonitor::default();
        let (seconds, ()) = timed(|| {
            for event in &events {
                monitor.handle(*event);
            }
        });
        Trial { seconds, alert_keys: monitor.alerts.into_iter().map(alert_key_of).collect() }
    };
    let mut ours = || {
        let played = play(&rulebook, &events);
        Trial { seconds: played.engine_seconds, alert_keys: played.alert_keys }
    };
    let [ours, by_hand, clips] = best_times([&mut ours, &mut by_hand, &mut || clips(&events)]);
    let count = events.len() as f64;
    report.rates(
        "Decoded events",
        &[
            ("CLIPS", count / clips),
            ("knomes, one shard", count / ours),
            ("Rust by hand", count / by_hand),
        ],
    );
}

/// Runs a command on these cores, and returns its seconds and what it printed.
fn time_command(cores: &str, command: &[&str], folder: &Folder) -> (f64, String) {
    let output = std::fs::File::create(folder.path("alerts")).unwrap();
    let (seconds, status) = timed(|| {
        Command::new("taskset").args(["-c", cores]).args(command).stdout(output).status().unwrap()
    });
    assert!(status.success());
    (seconds, std::fs::read_to_string(folder.path("alerts")).unwrap())
}

fn json_lines_of(events: &[Event]) -> String {
    events.iter().map(|event| event.line()).collect()
}

pub(crate) fn replay(size: Size, report: &mut Report) {
    let folder = Folder::new();
    let events = events(size.of(MACHINES), STEPS_PER_MACHINE, 0);
    let rules = folder.write("speed.rbl", RULES);
    let recording = folder.write("speed.jsonl", json_lines_of(&events));
    let run = |cores, command: &[&str]| {
        let (seconds, printed) = time_command(cores, command, &folder);
        let alert_keys = json_lines(&printed).iter().map(key_of_printed_alert).collect();
        Trial { seconds, alert_keys }
    };
    let this_program = std::env::current_exe().unwrap();
    let by_hand = [this_program.to_str().unwrap(), "--by-hand", &recording];
    let ours = [KNOMES, "replay", &rules, &recording];
    let [by_hand, one_core, two_cores] =
        best_times([&mut || run("0", &by_hand), &mut || run("0", &ours), &mut || {
            run("0,1", &ours)
        }]);
    let count = events.len() as f64;
    report.rates(
        "Replay",
        &[
            ("knomes, one core", count / one_core),
            ("knomes, two cores", count / two_cores),
            ("Rust by hand with serde_json, one core", count / by_hand),
        ],
    );

    if let Ok(baseline) = std::env::var(BASELINE_VARIABLE) {
        let baseline = [&baseline, "replay", &rules, &recording];
        let mut ratios = Vec::new();
        for _ in 0..BASELINE_PAIRS {
            let before = run("0", &baseline);
            let now = run("0", &ours);
            assert_eq!(before.alert_keys, now.alert_keys);
            ratios.push(now.seconds / before.seconds);
        }
        ratios.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 2, 3].map(|quarter| ratios[quarter * BASELINE_PAIRS / 4]);
        println!(
            "\nThis build takes {median:.2} times the baseline's time (quartiles {low:.2} and {high:.2})"
        );
    }

    let crossing = folder.write("crossing.rbl", CROSSING);
    let tenth = folder.write("tenth.jsonl", json_lines_of(&events[..events.len() / 10]));
    compare_shards("Clauses whose effects cross shards", &crossing, &[tenth]);
    if size.divisor == 1 && std::env::var_os(DATA_SETS_VARIABLE).is_some() {
        let rules = repository().join("rules/examples/lathe");
        compare_shards("The lathe's recordings", rules.to_str().unwrap(), &lathe_recordings());
    } else {
        println!("\nskipped: the lathe's recordings need a full run, and {DATA_SETS_VARIABLE}");
    }
}

fn lathe_recordings() -> Vec<String> {
    let mut recordings = Vec::new();
    for part in ["dig_twin", "real_op"] {
        for path in files_below(&data_set("lathe").join(part), ".csv") {
            let path = path.display().to_string();
            let is_graph = path.ends_with("_edges.csv") || path.ends_with("_nodes.csv");
            if !is_graph {
                recordings.push(path);
            }
        }
    }
    recordings
}

/// Prints the rate of `replay` on one shard and on two, with a new process for each recording.
fn compare_shards(title: &str, rules: &str, recordings: &[String]) {
    let folder = Folder::new();
    let replay_all = |shards| {
        let mut total = Trial { seconds: 0.0, alert_keys: Vec::new() };
        for recording in recordings {
            let command = [KNOMES, "replay", rules, recording, "--shards", shards];
            let (seconds, printed) = time_command("0,1", &command, &folder);
            total.seconds += seconds;
            total.alert_keys.extend(printed.lines().map(String::from));
        }
        total
    };
    let [one_shard, two_shards] = best_times([&mut || replay_all("1"), &mut || replay_all("2")]);
    let mut lines = 0.0;
    for recording in recordings {
        lines += std::fs::read_to_string(recording).unwrap().lines().count() as f64;
    }
    println!(
        "\n{title}: {:.0} lines/s on one shard, and {:.0} on two",
        lines / one_shard,
        lines / two_shards
    );
}

fn unrelated_unit(n: usize) -> String {
    format!(
        "unit u{n} {{ event go on \"u{n}/{{k}}/go\". event end on \"u{n}/{{k}}/end\". state hot on \"u{n}/{{k}}/t\" when value > 9. script s: go -> end within 1s. anomaly a when hot. }}\n"
    )
}

/// Times both stages, and gives the seconds for one message.
fn cost_per_message(rulebook: &Arc<Rulebook>, events: &[Event]) -> Trial {
    let played = play(rulebook, events);
    let seconds = (played.decoding_seconds + played.engine_seconds) / events.len() as f64;
    Trial { seconds, alert_keys: played.alert_keys }
}

pub(crate) fn scale(size: Size, report: &mut Report) {
    let usual_fleet = events(size.of(MACHINES), STEPS_PER_MACHINE, 0);
    let large_fleet = events(size.of(10 * MACHINES), STEPS_PER_MACHINE_IN_LARGE_FLEET, 0);
    let (loading_seconds, many_rules) = timed(|| {
        let unrelated: String = (0..size.of(UNRELATED_UNITS)).map(unrelated_unit).collect();
        rulebook(&(unrelated + RULES))
    });
    let few_rules = rulebook(RULES);
    let mut usual = || cost_per_message(&few_rules, &usual_fleet);
    let mut more_declarations = || cost_per_message(&many_rules, &usual_fleet);
    let [usual, more_declarations] = best_times([&mut usual, &mut more_declarations]);
    let [more_instances] = best_times([&mut || cost_per_message(&few_rules, &large_fleet)]);
    report.rates(
        "Decoding and the engine",
        &[
            ("knomes", 1.0 / usual),
            ("knomes, 10,000 more declarations", 1.0 / more_declarations),
            ("knomes, ten times the instances", 1.0 / more_instances),
        ],
    );
    println!("  those declarations load in {loading_seconds:.2} s");

    let mut engine = play(&few_rules, &large_fleet).monitor.engine;
    let changed = rulebook(&format!("state extra on \"extra\" when value. {RULES}"));
    let mut longest_seconds = 0.0;
    for rules in [&changed, &few_rules, &changed] {
        let (seconds, ()) = timed(|| engine.reload(rules.clone(), &mut Output::default()).unwrap());
        longest_seconds = seconds.max(longest_seconds);
    }
    println!(
        "  a reload with {} instances takes at most {:.0} ms",
        engine.instances(),
        1e3 * longest_seconds
    );
}

//! The engine and `replay`, with no broker.

use std::process::Command;
use std::sync::Arc;

use knomes_decode::{Message, Origin, Reader};
use knomes_engine::{Alert, Batch, Engine, Options, Output, Rulebook, Time};
use knomes_rules::Source;

use crate::Size;
use crate::by_hand::{Monitor, verdict_on};
use crate::report::{Report, race, timed};
use crate::support::{Folder, data_set, files_below, finish, json_lines, repository};
use crate::workload::{Event, MACHINES, RULES, events, verdict};

const BATCH: usize = 1024;
const KNOMES: &str = env!("CARGO_BIN_EXE_knomes");

/// Every message counts for its step and for the plant, which are on different shards.
const CROSSING: &str = r#"seen(s1, "0"). seen(s2, "0"). seen(s3, "0"). seen(s4, "0"). seen(s5, "0"). seen(plant, "0").
    on "plant/+/state" call note(step).
    note(Step) :- count(Step) | count(plant).
    count(What) :- seen(What, N), M is N + 1, seen(What, "M"), M mod 100 == 0, alert(What, M)."#;

fn rulebook(text: &str) -> Arc<Rulebook> {
    Arc::new(
        Rulebook::new(knomes_rules::compile(&[Source::new("speed.rbl", text)]).program.unwrap())
            .unwrap(),
    )
}

fn verdicts(alerts: &[Alert]) -> Vec<String> {
    let of = |it: &Alert| {
        verdict(
            it.time.0,
            it.status.as_str(),
            it.key.as_ref().unwrap(),
            it.signal.as_ref().unwrap(),
            &it.suspects[0],
        )
    };
    alerts.iter().map(of).collect()
}

/// A new engine that has taken the events, a batch at a time.
struct Played {
    engine: Engine,
    decoding_seconds: f64,
    engine_seconds: f64,
    verdicts: Vec<String>,
}

fn play(rulebook: &Arc<Rulebook>, events: &[Event]) -> Played {
    let (engine, mut reader) =
        (Engine::new(rulebook.clone(), Options::default()).unwrap(), Reader::new(rulebook));
    let mut played =
        Played { engine, decoding_seconds: 0.0, engine_seconds: 0.0, verdicts: Vec::new() };
    for chunk in events.chunks(BATCH) {
        let texts: Vec<_> = chunk
            .iter()
            .map(|event| (Time(event.micros), event.topic(), event.payload()))
            .collect();
        let (mut batch, mut output) = (Batch::with_capacity(BATCH), Output::default());
        let messages = texts.iter().map(|(time, topic, payload)| Message {
            time: *time,
            topic,
            payload: payload.as_bytes(),
            origin: Origin::Live,
        });
        played.decoding_seconds += timed(|| {
            messages.for_each(|message| reader.read(&message, &mut batch, &mut |_, _| ()))
        })
        .0;
        played.engine_seconds += timed(|| played.engine.submit(batch, &mut output).unwrap()).0;
        played.verdicts.extend(verdicts(&output.alerts));
    }
    played
}

fn clips(events: &[Event]) -> (f64, Vec<String>) {
    let (folder, here) = (Folder::new(), repository().join("tests/benchmarks/speed"));
    let built = finish(
        Command::new("cc")
            .args([
                "-O2",
                "-Wall",
                "-Wextra",
                "-Werror",
                "clips.c",
                "-lclips",
                "-lm",
                "-o",
                &folder.path("clips"),
            ])
            .current_dir(&here),
        b"",
    );
    assert_eq!(built.status, Some(0), "{}", built.stderr);
    let lines: String = events
        .iter()
        .map(|event| format!("{} {} {}\n", event.micros, event.machine, event.step))
        .collect();
    let file = folder.write("events", format!("{}\n{lines}", events.len()));
    let printed =
        finish(Command::new(folder.path("clips")).arg(here.join("rules.clp")).arg(file), b"")
            .stdout;
    let (seconds, alerts) = printed.split_once('\n').unwrap();
    let read = |line: &str| {
        let numbers: Vec<i64> = line.split(' ').map(|number| number.parse().unwrap()).collect();
        verdict_on((
            Event { micros: numbers[0], machine: numbers[1] as u32, step: numbers[2] as u8 },
            ["resolved", "firing"][numbers[3] as usize],
        ))
    };
    (seconds.parse().unwrap(), alerts.lines().map(read).collect())
}

pub(crate) fn engine(size: Size, report: &mut Report) {
    let (events, rulebook) = (events(size.of(MACHINES), 202, 0), rulebook(RULES));
    let mut by_hand = || {
        let mut monitor = Monitor::default();
        let seconds = timed(|| events.iter().for_each(|event| monitor.take(*event))).0;
        (seconds, monitor.alerts.into_iter().map(verdict_on).collect())
    };
    let mut ours =
        || Some(play(&rulebook, &events)).map(|it| (it.engine_seconds, it.verdicts)).unwrap();
    let [ours, by_hand, clips] = race([&mut ours, &mut by_hand, &mut || clips(&events)])
        .map(|seconds| events.len() as f64 / seconds);
    report.rates(
        "Decoded events",
        &[("CLIPS", clips), ("knomes, one shard", ours), ("Rust by hand", by_hand)],
    );
}

/// Times the process on these cores, and returns its alerts.
fn process(cores: &str, command: &[&str], folder: &Folder) -> (f64, String) {
    let output = std::fs::File::create(folder.path("alerts")).unwrap();
    let (seconds, status) = timed(|| {
        Command::new("taskset").args(["-c", cores]).args(command).stdout(output).status().unwrap()
    });
    assert!(status.success());
    (seconds, std::fs::read_to_string(folder.path("alerts")).unwrap())
}

pub(crate) fn replay(size: Size, report: &mut Report) {
    let (folder, events) = (Folder::new(), events(size.of(MACHINES), 202, 0));
    let lines = |events: &[Event]| events.iter().map(|event| event.line()).collect::<String>();
    let (rules, recording) =
        (folder.write("speed.rbl", RULES), folder.write("speed.jsonl", lines(&events)));
    let run = |cores, command: &[&str]| {
        let (seconds, printed) = process(cores, command, &folder);
        let of = |alert: &serde_json::Value| {
            let [time, status, key, signal, suspect] =
                ["/time", "/status", "/key", "/signal", "/suspects/0"]
                    .map(|field| alert.pointer(field).unwrap().as_str().unwrap());
            verdict(
                time.parse::<jiff::Timestamp>().unwrap().as_microsecond(),
                status,
                key,
                signal,
                suspect,
            )
        };
        (seconds, json_lines(&printed).iter().map(of).collect())
    };
    let (this, ours) = (std::env::current_exe().unwrap(), [KNOMES, "replay", &rules, &recording]);
    let mut by_hand = || run("0", &[this.to_str().unwrap(), "--by-hand", &recording]);
    let [by_hand, one, two] =
        race([&mut by_hand, &mut || run("0", &ours), &mut || run("0,1", &ours)])
            .map(|seconds| events.len() as f64 / seconds);
    report.rates(
        "Replay",
        &[
            ("knomes, one core", one),
            ("knomes, two cores", two),
            ("Rust by hand with serde_json, one core", by_hand),
        ],
    );

    let tenth = &events[..events.len() / 10];
    let mut others = vec![(
        "Clauses whose effects cross shards",
        folder.write("crossing.rbl", CROSSING),
        vec![folder.write("tenth.jsonl", lines(tenth))],
    )];
    if let Some(lathe) = data_set("lathe").filter(|_| size.divisor == 1) {
        let recordings = ["dig_twin", "real_op"]
            .iter()
            .flat_map(|part| files_below(&lathe.join(part), ".csv"))
            .filter(|path| {
                !["_edges.csv", "_nodes.csv"]
                    .iter()
                    .any(|graph| path.to_str().unwrap().ends_with(graph))
            });
        others.push((
            "The lathe's recordings",
            repository().join("rules/examples/lathe").display().to_string(),
            recordings.map(|path| path.display().to_string()).collect(),
        ));
    }
    for (title, rules, recordings) in others {
        let all = |shards| {
            let runs: Vec<_> = recordings
                .iter()
                .map(|recording| {
                    process(
                        "0,1",
                        &[KNOMES, "replay", &rules, recording, "--shards", shards],
                        &folder,
                    )
                })
                .collect();
            (
                runs.iter().map(|(seconds, _)| seconds).sum(),
                runs.iter().flat_map(|(_, alerts)| alerts.lines().map(String::from)).collect(),
            )
        };
        let count: usize = recordings
            .iter()
            .map(|path| std::fs::read_to_string(path).unwrap().lines().count())
            .sum();
        let [one, two] =
            race([&mut || all("1"), &mut || all("2")]).map(|seconds| count as f64 / seconds);
        println!("\n{title}: {one:.0} lines/s on one shard, and {two:.0} on two");
    }
}

pub(crate) fn scale(size: Size, report: &mut Report) {
    let (usual, crowd) = (events(size.of(MACHINES), 202, 0), events(size.of(10 * MACHINES), 21, 0));
    let unrelated = |n| {
        format!(
            "unit u{n} {{ event go on \"u{n}/{{k}}/go\". event end on \"u{n}/{{k}}/end\". state hot on \"u{n}/{{k}}/t\" when value > 9. script s: go -> end within 1s. anomaly a when hot. }}\n"
        )
    };
    let (loading, large) =
        timed(|| rulebook(&((0..size.of(2000)).map(unrelated).collect::<String>() + RULES)));
    let small = rulebook(RULES);
    let cost = |rulebook, events: &[Event]| {
        let played = play(rulebook, events);
        ((played.decoding_seconds + played.engine_seconds) / events.len() as f64, played.verdicts)
    };
    let [plain, declared] = race([&mut || cost(&small, &usual), &mut || cost(&large, &usual)]);
    let [crowded] = race([&mut || cost(&small, &crowd)]);
    report.rates(
        "Decoding and the engine",
        &[
            ("knomes", 1.0 / plain),
            ("knomes, 10,000 more declarations", 1.0 / declared),
            ("knomes, ten times the instances", 1.0 / crowded),
        ],
    );
    println!("  those declarations load in {loading:.2} s");

    let (mut engine, changed) = (
        play(&small, &crowd).engine,
        rulebook(&format!("state extra on \"extra\" when value. {RULES}")),
    );
    let pauses = [&changed, &small, &changed]
        .map(|rules| timed(|| engine.reload(rules.clone(), &mut Output::default()).unwrap()).0);
    println!(
        "  a reload with {} instances takes at most {:.0} ms",
        engine.instances(),
        1e3 * pauses.into_iter().fold(0.0, f64::max)
    );
}

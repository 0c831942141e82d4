//! Tests of `knomes learn`.

#[allow(dead_code, reason = "only its messages are wanted")]
#[path = "../../daemon/src/commands/demo/arm.rs"]
mod arm;

use serde_json::{Value, json};

use crate::support::run_length::seeds;
use crate::support::{Folder, finish, knomes, run};

/// Runs `learn`, and checks that the rules pass `check` with no warning.
pub(crate) fn learn(args: &[&str]) -> String {
    let result = run(&[&["learn"], args].concat());
    assert_eq!(result.status, Some(0), "{}", result.stderr);
    let checked = run(&["check", &Folder::new().write("learnt.rbl", &result.stdout)]);
    assert_eq!((checked.status, &*checked.stderr), (Some(0), ""), "{}", result.stdout);
    result.stdout
}

struct Entry {
    time: f64,
    topic: String,
    payload: Value,
}

/// A recording that a test builds.
#[derive(Default)]
struct Log(Vec<Entry>);

impl Log {
    fn add(&mut self, time: f64, topic: impl Into<String>, payload: Value) {
        self.0.push(Entry { time, topic: topic.into(), payload });
    }

    fn write(mut self, folder: &Folder) -> String {
        self.0.sort_by(|a, b| a.time.total_cmp(&b.time));
        let mut text = String::new();
        for Entry { time, topic, payload } in self.0 {
            text += &format!("{}\n", json!({"time": time, "topic": topic, "payload": payload}));
        }
        folder.write("log.jsonl", text)
    }

    fn learn(self, options: &[&str]) -> String {
        let folder = Folder::new();
        learn(&[&[&*self.write(&folder)], options].concat())
    }

    /// Replays the log, and returns each alert's time and its `KIND KEY SUSPECTS`.
    fn alerts(self, rules: &str) -> Vec<(f64, String)> {
        let folder = Folder::new();
        let alerts = run(&["replay", &folder.write("r.rbl", rules), &self.write(&folder)]).alerts();
        let brief = |alert: &Value| {
            let time: jiff::Timestamp = alert["time"].as_str().unwrap().parse().unwrap();
            let text = format!("{} {} {}", alert["kind"], alert["key"], alert["suspects"]);
            (time.as_millisecond() as f64 / 1e3, text.replace('"', ""))
        };
        alerts.iter().filter(|alert| alert["status"] != "resolved").map(brief).collect()
    }

    fn briefs(self, rules: &str) -> Vec<String> {
        self.alerts(rules).into_iter().map(|(_, brief)| brief).collect()
    }

    fn play(&mut self, clock: &mut f64, messages: &[arm::ArmMessage]) {
        for message in messages {
            *clock += message.delay.as_secs_f64() + 0.001;
            self.add(*clock, &message.topic, message.payload.into());
        }
    }
}

fn healthy_arm(cycles: usize) -> Log {
    let mut log = Log::default();
    let mut clock = 0.0;
    for _ in 0..cycles {
        let [healthy, .., overheating] = arm::round();
        log.play(&mut clock, &healthy.messages);
        // The last scene ends by powering down.
        log.play(&mut clock, &overheating.messages[2..]);
        clock += 2.0 + 20.0 * fastrand::f64();
    }
    log
}

#[test]
fn rules_from_the_healthy_arm_catch_each_fault_of_the_demo() {
    fastrand::seed(1);
    let rules = healthy_arm(20).learn(&[]);
    assert_eq!(healthy_arm(20).briefs(&rules), [""; 0], "{rules}");
    let mut log = Log::default();
    let mut clock = 0.0;
    let mut ends = vec![0.0];
    for scene in arm::round() {
        log.play(&mut clock, &scene.messages);
        ends.push(clock);
    }
    let alerts = log.alerts(&rules);
    let during = |scene: usize| {
        let within =
            alerts.iter().filter(|(time, _)| (ends[scene]..ends[scene + 1]).contains(time));
        within.map(|(_, brief)| &**brief).collect::<Vec<_>>().join("\n")
    };

    assert_eq!(during(0), "");
    assert!(during(1).lines().any(|it| it.starts_with("missed") && it.contains("rms1/snare")));
    assert!(during(2).contains("arm/rms1/joints"));
    assert!(during(3).contains("arm/rms1/wrist/temperature"));
}

/// Whether the simulated machines develop faults.
#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Healthy,
    Faulty,
}

/// Three pumps for an hour. With faults, each has one of its own near the end.
fn pumps(seed: u64, condition: Condition) -> Log {
    let has_faults = condition == Condition::Faulty;
    let mut log = Log::default();
    let mut random = fastrand::Rng::with_seed(seed);
    for pump in ["pump1", "pump2", "pump3"] {
        let is_faulty = |name, time: f64| has_faults && pump == name && time > 3000.0;
        let mut time = 0.0;
        log.add(time, format!("plant/{pump}/valve"), json!({"position": 0}));
        while time < 3400.0 {
            for (action, position) in [("start", 100), ("stop", 0)] {
                time += 20.0 + 80.0 * random.f64();
                log.add(
                    time,
                    format!("cmd/{pump}"),
                    json!({"action": action, "id": random.u32(..)}),
                );
                let position = if is_faulty("pump1", time) { 0 } else { position };
                log.add(
                    time + 0.5 + random.f64(),
                    format!("plant/{pump}/valve"),
                    json!({"position": position}),
                );
            }
        }
        for time in
            (0..370).map(|tick| f64::from(tick) * 10.0).filter(|it| !is_faulty("pump2", *it))
        {
            let celsius = if is_faulty("pump3", time) { 90.0 } else { 58.0 + 4.0 * random.f64() };
            log.add(
                time,
                format!("plant/{pump}/motor"),
                json!({"celsius": celsius, "uptime": time}),
            );
        }
    }
    log
}

#[test]
fn units_scripts_heartbeats_and_ranges_are_found() {
    let rules = pumps(1, Condition::Healthy).learn(&[]);
    assert_eq!(rules.matches("\nunit pump {").count(), 1, "{rules}");
    assert!(!rules.contains("uptime") && !rules.contains(" id "), "{rules}");
    assert_eq!(pumps(2, Condition::Healthy).briefs(&rules), [""; 0], "{rules}");
    let mut briefs = pumps(2, Condition::Faulty).briefs(&rules);
    briefs.sort();
    briefs.dedup();
    assert_eq!(
        briefs,
        ["anomaly pump3 [motor]", "missed pump1 [valve,cmd]", "missed pump2 [motor]"],
        "{rules}"
    );
}

#[test]
fn a_graph_puts_its_parts_into_the_chains() {
    let folder = Folder::new();
    let edges = "source_id;target_id;Source;Target\n1;2;cmd;relay\n2;3;relay;Coil 1\n3;4;Coil 1;valve\n5;6;fan;motor";
    let rules = pumps(1, Condition::Healthy).learn(&["--graph", &folder.write("edges.csv", edges)]);
    let briefs = pumps(2, Condition::Faulty).briefs(&rules);
    for brief in ["missed pump1 [valve,Coil 1,relay,cmd]", "anomaly pump3 [motor,fan]"] {
        assert!(briefs.iter().any(|it| it == brief), "{briefs:?}\n{rules}");
    }
    let wrong = run(&[
        "learn",
        &pumps(1, Condition::Healthy).write(&folder),
        "--graph",
        &folder.write("e.csv", "a,b"),
    ]);
    assert!(wrong.status == Some(1) && wrong.stderr.contains("names no signal"), "{wrong:?}");
}

#[test]
fn a_rule_that_fails_on_what_was_set_aside_is_left_out() {
    let rules = pumps(1, Condition::Faulty).learn(&[]);
    assert!(
        !rules.contains("celsius >") && rules.contains("motor_celsius_out_of_range"),
        "{rules}"
    );
}

#[test]
fn a_topic_that_healthy_traffic_never_had_is_reported_once_for_each_burst() {
    let tags = || {
        let mut log = Log::default();
        for n in 0..60 {
            log.add(
                f64::from(n),
                format!("line/{}", ["a", "b", "c", "d", "7"][n as usize % 5]),
                true.into(),
            );
        }
        log
    };
    let rules = tags().learn(&[]);
    let mut log = tags();
    for time in [10.0, 20.0, 30.0] {
        log.add(time, "line/leak", 1.into());
    }
    log.add(100.0, "line/leak", 1.into());
    let alerts = log.alerts(&rules);
    let times =
        alerts.iter().filter(|(_, brief)| brief == "rule null [leak]").map(|(time, _)| *time);
    assert_eq!(times.collect::<Vec<_>>(), [10.0, 100.0], "{alerts:?}");
    assert_eq!(alerts.iter().filter(|(_, brief)| brief.starts_with("rule")).count(), 2);
}

#[test]
fn it_says_when_there_is_too_little() {
    let result = finish(&mut knomes(&["learn", "-"]), br#"{"time":1,"topic":"a","payload":3}"#);
    assert!(result.status == Some(0) && result.stderr.contains("too little"), "{result:?}");
    assert!(result.stdout.lines().all(|line| line.starts_with('%')), "{}", result.stdout);
}

#[test]
fn odd_topics_fields_and_values_give_rules_that_pass_check() {
    let names = [
        "not", "born", "a b", "Ünï", "温度", "\"q\"", "it's", "b\\s", "`t`", "7", "", "{x}", "%c",
        "a.b", "true", "\n", "$x", "İ",
    ];
    let values = json!([0, 1, true, -1e-9, 2.5e14, 1e300, "", "a\"b\\", "x when y", "\u{7}", [1], {"not": 3}, null]);
    for seed in seeds(12) {
        let mut log = Log::default();
        let mut random = fastrand::Rng::with_seed(seed);
        for channel in 0..12 {
            let a = random.choice(names).unwrap();
            let b = random.choice(names).unwrap();
            let field = random.choice(names).unwrap();
            let values = values.as_array().unwrap();
            let pair = [random.choice(values).unwrap(), random.choice(values).unwrap()];
            for (n, key) in (0..60).flat_map(|n| [(n, 1), (n, 2)]) {
                let topic = if channel % 2 == 0 {
                    format!("{a}/{b}{key}/{field}")
                } else {
                    format!("{a}/{b}")
                };
                log.add(f64::from(n * 100 + channel), topic, json!({field: pair[n as usize % 2]}));
            }
        }
        assert!(log.learn(&[]).contains("%% "), "seed {seed}");
    }
}

/// Plugs in the manner of Tasmota. From an hour on, a faulty one answers only `ON`.
fn plugs(condition: Condition) -> Log {
    let is_faulty = condition == Condition::Faulty;
    let mut log = Log::default();
    let mut random = fastrand::Rng::with_seed(3);
    for plug in ["fan", "heater", "lamp"] {
        let mut time = 0.0;
        for command in ["ON", "OFF"].repeat(20) {
            time += 40.0 + 160.0 * random.f64();
            log.add(time, format!("cmnd/{plug}/POWER"), command.into());
            if !(is_faulty && command == "OFF" && time > 3600.0) {
                log.add(
                    time + 0.2,
                    format!("stat/{plug}/RESULT"),
                    json!({"ok": true, "by": "mqtt"}),
                );
            }
        }
        for tick in 0..90 {
            let watts = if tick == 9 { json!("n/a") } else { json!(40.0 + random.f64()) };
            log.add(
                f64::from(tick) * 60.0,
                format!("tele/{plug}/SENSOR"),
                json!({"watts": watts, "battery": 99}),
            );
        }
    }
    log
}

#[test]
fn commands_join_their_unit_and_each_is_owed_the_answer_that_they_share() {
    let rules = plugs(Condition::Healthy).learn(&[]);
    assert!(rules.contains("cmnd/{device}/POWER") && rules.contains("watts >"), "{rules}");
    assert!(!rules.contains("power_alive") && !rules.contains("battery != 99"), "{rules}");
    assert!(
        plugs(Condition::Faulty).briefs(&rules).contains(&"missed fan [RESULT,POWER]".into()),
        "{rules}"
    );
}

#[test]
fn a_step_that_is_sent_again_and_again_gives_a_sequence() {
    let cell = |steps: &[(&str, u32)]| {
        let mut log = Log::default();
        let mut time = 0.0;
        for (step, ticks) in steps.repeat(30) {
            for _ in 0..ticks {
                time += 2.0;
                log.add(time, "cell/status", json!({"step": step}));
            }
        }
        log
    };
    let rules = cell(&[("idle", 20), ("load", 2), ("clamp", 2), ("drill", 4)]).learn(&[]);
    let briefs = cell(&[("idle", 20), ("load", 2), ("drill", 4)]).briefs(&rules);
    assert!(
        !rules.contains("all_on") && briefs.contains(&"missed null [cell/status]".into()),
        "{rules}"
    );
}

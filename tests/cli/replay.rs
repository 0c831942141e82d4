//! `knomes replay`: the forms that a recording can take.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::{CommandResult, Folder, finish, json_lines, knomes, repository, run};

const RULES: &str = r#"state hot on "temp" when value > 90.5. event go on "cmd" when value == "go" or do == "go".
                       anomaly overheat when hot. anomaly started when go."#;
const EXPECTED: [&str; 3] =
    ["20.250Z firing overheat", "21.000Z once started", "22.000Z resolved overheat"];

fn replay(recording: impl AsRef<[u8]>, options: &[&str]) -> CommandResult {
    let folder = Folder::new();
    finish(
        knomes(&["replay", &folder.write("r.rbl", RULES), "-"]).args(options),
        recording.as_ref(),
    )
}

fn briefs(result: &CommandResult) -> Vec<String> {
    let brief = |alert: serde_json::Value| {
        let field = |name: &str| alert[name].as_str().unwrap();
        let seconds = field("time").trim_start_matches("2023-11-14T22:13:");
        format!("{seconds} {} {}", field("status"), field("name"))
    };
    result.alerts().into_iter().map(brief).collect()
}

#[track_caller]
fn reads(recording: impl AsRef<[u8]>, options: &[&str]) {
    let result = replay(recording, options);
    assert_eq!(
        (briefs(&result), result.stderr.as_str()),
        (EXPECTED.map(String::from).to_vec(), "")
    );
}

#[test]
fn json_lines_as_this_and_other_tools_write_them() {
    reads(
        r#"{"time": 1700000000.25, "topic": "temp", "payload": 91}
           {"tst":"2023-11-14T23:13:20.500000Z+0100","topic":"cmd","qos":0,"retain":1,"payloadlen":2,"payload":"go"}

           {"timestamp": "2023-11-14T22:13:21Z", "topic": "cmd", "payload": "{\"do\":\"go\"}", "retain": false}
           {"time": 1700000002000, "topic": "temp", "payload": "90.5"}
           {"time": 1700000030}"#,
        &[],
    );
}

const LONG: &str =
    "time,topic,value\n1700000000.25,temp,91\n1700000001,cmd,go\n1700000002,temp,90.5\n";

#[test]
fn long_and_wide_csv() {
    reads(LONG, &[]);
    reads(
        "t,Node,Payload,type\n1700000000.25,temp,91,x\n1700000001,cmd,\"{\n\"\"do\"\": \"\"go\"\"}\",x\n1700000002,temp,9,x",
        &[],
    );
    reads(
        "when,temp,cmd\n2023-11-14 22:13:20.25,91,\n2023-11-14 22:13:21,,go\n2023-11-14 22:13:22,90.5,stop\n",
        &[],
    );
    reads("value,topic,time\n91,temp,1700000000.25\ngo,cmd,1700000001\n9,temp,1700000002", &[]);
    let named = "signal,reading,at\ntemp,91,1700000000.25\ncmd,go,1700000001\ntemp,9,1700000002\n";
    reads(named, &["--time-column", "at", "--topic-column", "signal", "--value-column", "reading"]);
}

#[test]
fn csv_as_spreadsheets_save_it() {
    reads(format!("\u{feff}{}", LONG.replace('\n', "\r\n")), &[]);
    reads(LONG.replace('\n', "\r"), &[]);
    reads(format!("sep=;\n{}", LONG.replace(',', ";").replace('.', ",")), &[]);
    reads(format!("Line 3, night shift\n,,\n{}", LONG.replace(',', " , ")), &[]);
    let tabs = format!("\u{feff}{}", LONG.replace(',', "\t"));
    reads(tabs.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), &[]);
}

#[test]
fn a_bad_line_is_reported_by_number_and_the_rest_are_read() {
    let json: &[&[u8]] = &[
        br#"{"session": 1}"#,
        br#"{"time": 1700000000.25, "topic": "temp", "payload": 91}"#,
        br#"{"time": "soon", "topic": "temp"}"#,
        b"{\"time\": 1700000000.5, \"topic\": \"t\xff\"}",
        br#"{"time": 1700000001, "topic": "cmd", "payload": "go"}"#,
        br#"{"time": 1700000001, "topic": "te"#,
        br#"{"time": 1700000002, "topic": "temp", "payload": 9}"#,
    ];
    let csv = "time,topic,value\nsoon,temp,1\n1700000000.25,temp,91\n1700000000.5,temp,\"1\n1700000001,cmd,go\n1700000001,temp,1,5\n1700000002,temp,9";
    for (recording, bad_lines) in
        [(json.join(&b'\n'), vec![1, 3, 4, 6]), (csv.into(), vec![2, 4, 6])]
    {
        let result = replay(recording, &[]);
        assert_eq!(briefs(&result), EXPECTED);
        let reported = result
            .stderr
            .lines()
            .map(|line| line.split(':').nth(2).unwrap().parse::<u32>().unwrap());
        assert_eq!(reported.collect::<Vec<_>>(), bad_lines, "{}", result.stderr);
    }
}

#[test]
fn a_flood_of_bad_lines_is_counted() {
    let result = replay(format!("{LONG}{}", "x,y,z\n".repeat(5_000)), &[]);
    assert_eq!(result.stderr.lines().count(), 101);
    assert!(result.stderr.contains("5000 skipped lines in all"));
}

#[test]
fn a_recording_that_cannot_be_used_says_why() {
    replay("time,tag,reading\n1,temp,91", &[]).fails_with(1, "name it with --value-column");
    replay(LONG, &["--time-column", "at"]).fails_with(1, "there is no column `at`");
    replay("1,temp,91\n2,temp,92", &[]).fails_with(1, "no header");
    replay("time,temp\n01/02/2024 10:00,91", &[])
        .fails_with(1, "could have the day or the month first");
    replay(b"\x1f\x8b\x08\x00", &[]).fails_with(1, "compressed");
    assert!(
        replay("time,other\n1,2", &[])
            .stderr
            .contains("no message has a topic that the rules listen to")
    );
}

#[test]
fn an_alert_from_a_pipe_does_not_wait_for_more_input() {
    let folder = Folder::new();
    let mut command = knomes(&["replay", &folder.write("r.rbl", RULES), "-", "--shards", "2"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    writeln!(child.stdin.as_ref().unwrap(), r#"{{"time": 1, "topic": "cmd", "payload": "go"}}"#)
        .unwrap();
    let (sender, lines) = std::sync::mpsc::channel();
    let stdout = BufReader::new(child.stdout.take().unwrap());
    std::thread::spawn(move || sender.send(stdout.lines().next()));
    let first = lines.recv_timeout(std::time::Duration::from_secs(30));
    assert!(child.wait().unwrap().success());
    assert!(first.unwrap().unwrap().unwrap().contains("started"));
}

#[test]
fn a_payload_can_be_base64() {
    let result =
        replay(r#"{"time": 1700000001, "topic": "cmd", "payload_base64": "oWJkb2Jnbw=="}"#, &[]);
    assert_eq!(briefs(&result), ["21.000Z once started"]);
}

#[test]
fn a_line_with_a_damaged_field_is_skipped() {
    let damaged = [r#""cmd" "x""#, r#""cmd"x"#, r#""cm{"time": 1, "topic": "cmd""#, ""];
    let lines =
        damaged.map(|topic| format!("{{\"time\": 1, \"topic\": {topic}, \"payload\": \"go\"}}\n"));
    let result = replay(
        lines.concat() + r#"{"time" : 1700000001, "t\u006fpic": "cmd", "payload": "go"}"#,
        &[],
    );
    assert_eq!(
        (briefs(&result), result.stderr.matches("not valid JSON").count()),
        (vec!["21.000Z once started".into()], 4)
    );
}

const OVEN: &str = r#"state hot on "oven" when celsius > 90. anomaly overheat when hot.
    state ajar on "oven" when door == "open". anomaly draught when ajar."#;
const OVEN_LOG: &str = r#"{"time":1,"topic":"oven","payload":{"celsius":85}}
{"time":2,"topic":"oven","payload":{"celsius":95}}
{"time":3,"topic":"Oven","payload":1}
{"time":4,"topic":"oven","payload":{"celsius":20}}
"#;

#[test]
fn against_older_rules_only_the_difference_is_printed() {
    let folder = Folder::new();
    let old = folder.write("old.rbl", OVEN);
    let new = folder.write("new.rbl", OVEN.replace("90", "80"));
    let result =
        finish(&mut knomes(&["replay", &new, "-", "--against", &old]), OVEN_LOG.as_bytes());
    let changes = result
        .alerts()
        .iter()
        .map(|it| format!("{} {}", it["change"], &it["time"].as_str().unwrap()[17..19]))
        .collect::<Vec<_>>();
    assert_eq!(changes, ["\"added\" 01", "\"removed\" 02"]);
    assert_eq!(result.stderr, "1 added, 1 removed, 1 the same\n");
}

#[test]
fn the_summary_shows_why_a_rule_did_not_fire() {
    let folder = Folder::new();
    let result = finish(
        &mut knomes(&["replay", &folder.write("r.rbl", OVEN), "-", "--summary"]),
        OVEN_LOG.as_bytes(),
    );
    let words = result.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in [
        "4 messages, 1 alert",
        "state hot 1 3 anomaly overheat 1",
        "nothing matched 1 Oven",
        "never there door state ajar",
    ] {
        assert!(words.contains(part), "{}", result.stdout);
    }
}

#[test]
fn compressed_recordings_are_read_as_they_are() {
    let folder = Folder::new();
    let rules = folder.write("r.rbl", OVEN);
    let plain = run(&["replay", &rules, &folder.write("plain.jsonl", OVEN_LOG)]).alerts();
    assert_eq!(plain.len(), 2);
    // Each is two streams, of two lines each, as the format's own program wrote them.
    for extension in ["gz", "zst", "xz", "bz2"] {
        let file = repository().join(format!("tests/compressed/oven.jsonl.{extension}"));
        let bytes = std::fs::read(&file).unwrap();
        assert_eq!(run(&["replay", &rules, file.to_str().unwrap()]).alerts(), plain);
        assert_eq!(finish(&mut knomes(&["replay", &rules, "-"]), &bytes).alerts(), plain);
        let cut = run(&["replay", &rules, &folder.write("cut", &bytes[..bytes.len() - 30])]);
        assert!(cut.status == Some(0) && cut.stderr.contains("cut short"), "{cut:?}");
        assert_eq!(json_lines(&cut.stdout)[0], plain[0], "{}", file.display());
    }
}

#[test]
fn a_condition_that_is_never_known_gives_one_warning() {
    let recording = r#"{"time": 1, "topic": "temp", "payload": "91 C"}
                       {"time": 2, "topic": "temp", "payload": "92 C"}"#;
    for options in [&[][..], &["--summary"]] {
        let stderr = replay(recording, options).stderr;
        let expected = "r.rbl:1: in `hot`, `value > 90.5` was unknown for all 2 messages: \
            `value > 90.5` compares the text \"91 C\" with the number 90.5";
        assert!(stderr.contains(expected) && stderr.lines().count() == 1, "{stderr}");
    }
}

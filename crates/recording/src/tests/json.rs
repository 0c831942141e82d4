//! JSON Lines.

use std::io::Write;

use super::read;
use crate::{BadLines, ColumnNames, Recording, RecordingEntry, message_line, tick_line};

#[test]
fn every_form_of_a_line_is_read() {
    let lines = [
        r#"{"time":1.5,"topic":"a","payload":{"on":true}}"#,
        r#"{"payload":{"x":{"y":"}\""}},"tst":2,"topic":"a\/b","retain":1}"#,
        r#" { "timestamp" : "1970-01-01T00:00:03Z" , "topic" : "a" , "payload" : "on" } "#,
        "",
        r#"{"time":5,"topic":"a","payload":null}"#,
        r#"{"time":6,"topic":"a","payload_base64":"aGk="}"#,
        r#"{"time":7}"#,
    ];
    let expected = [
        r#"1: 1.5 a = {"on":true}"#,
        r#"2: 2 a/b = {"x":{"y":"}\""}} (retained)"#,
        "3: 3 a = on",
        "5: 5 a = ",
        "6: 6 a = hi",
        "7: 7 tick",
    ];
    for line_end in ["\n", "\r\n", "\r"] {
        assert_eq!(read("log", lines.join(line_end)), expected);
    }
}

#[test]
fn a_bad_line_is_skipped_with_its_reason() {
    let cases: [(&[u8], &str); 7] = [
        (b"[1]", "the line is not a JSON object"),
        (br#"{"time":1,"topic":"a"#, "the line is not valid JSON"),
        (b"{\"time\":1,\"topic\":\"\xff\"}", "the line is not UTF-8"),
        (br#"{"topic":"a"}"#, "the line has no `time`"),
        (br#"{"time":1,"payload":2}"#, "the line has a `payload` and no `topic`"),
        (br#"{"time":1,"topic":7}"#, "the `topic` is not text"),
        (br#"{"time":1,"topic":"a","retain":"maybe"}"#, "`retain` is neither true nor false"),
    ];
    for (line, reason) in cases {
        let entries = read("log.jsonl", [line, b"\n{\"time\":2}"].concat());
        assert!(entries[0].starts_with(&format!("1: skipped: {reason}")), "{entries:?}");
        assert_eq!(entries[1], "2: 2 tick");
    }
}

#[test]
fn lines_are_read_across_buffers_and_chunks() {
    let long_payload = "x".repeat(600_000);
    let mut text = message_line(0, "long", long_payload.as_bytes(), false);
    text.extend((1..=20_000).map(|second| tick_line(second * 1_000_000)));
    let entries = read("log.jsonl", text);
    assert!(entries[0] == format!("1: 0 long = {long_payload}"));
    assert_eq!(entries.len(), 20_001);
    for (second, entry) in entries.iter().enumerate().skip(1) {
        assert_eq!(*entry, format!("{}: {second} tick", second + 1));
    }
}

#[test]
fn a_written_payload_reads_back_byte_for_byte() {
    let payloads: [&[u8]; 9] =
        [b"", b"on", b"null", b"\"on\"", b" 1", b"1.50", b"{\"a\": [1]}", b"{\n}", b"\xff\0"];
    let mut file = tempfile::NamedTempFile::new().unwrap();
    for payload in payloads {
        file.write_all(message_line(1_000_001, "a/\"b\"", payload, true).as_bytes()).unwrap();
    }
    let mut found = Vec::new();
    Recording::visit(file.path(), &ColumnNames::default(), BadLines::Warn, &mut |entry, _| {
        let RecordingEntry::Message(message) = entry else { panic!() };
        assert_eq!(message.time.0, 1_000_001);
        assert_eq!(message.topic, "a/\"b\"");
        assert!(message.origin.is_retained());
        found.push(message.payload.to_vec());
        Ok(())
    })
    .unwrap();
    assert_eq!(found, payloads);
}

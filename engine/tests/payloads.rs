//! Payloads as devices send them.

use knomes_decode::Outcome;

use crate::harness::{Harness, expect, rulebook};

/// The value of the field in this payload, as an alert names it.
fn read(declaration: &str, field: &str, payload: &[u8]) -> Vec<String> {
    let mut harness = Harness::new(
        rulebook(&format!("{declaration} on \"t\" call say({field}). say(X) :- alert(X, it).")),
        1,
    );
    harness.deliver(0.0, "t", payload);
    harness.alerts().into_iter().map(|alert| alert.name.into()).collect()
}

#[test]
fn what_firmware_leaves_in_and_around_json_costs_nothing() {
    let payloads: [&[u8]; 9] = [
        b"{\"a\":nan,\"rpm\":7}",
        b"{\"a\":-nan(ind),\"b\":1.#INF,\"c\":-Infinity,\"rpm\":7}",
        b"{\"a\":None,\"b\":True,\"rpm\":7,}",
        b"{\"a\":[1,2,],\"rpm\":7}\r\n",
        b"\xef\xbb\xbf{\"rpm\":7}\0\0\0",
        b"{\"rpm\":7}\0\"rpm\":1400}",
        b"\x02{\"rpm\":7}\x03",
        b"{\"rpm\":7}\xff\xff\xff",
        "\u{200b} {\"rpm\":7}\u{a0}".as_bytes(),
    ];
    for payload in payloads {
        assert_eq!(read("", "rpm", payload), ["7"], "{}", payload.escape_ascii());
    }
    assert_eq!(read("", "value", b"\0 ON\r\n\0FF"), ["ON"]);
}

#[test]
fn an_array_is_a_batch_only_where_the_rules_say_so() {
    let payload = br#"[{"n": 1}, {"m": nan}, {"n": 3}]"#;
    assert_eq!(read("payload \"t\" batch.", "n", payload), ["1", "3"]);
    assert_eq!(read("payload \"t\" batch.", "n", br#"{"n": 2}"#), ["2"]);
    assert_eq!(read("payload \"other\" batch.", "value[2].n", payload), ["3"]);
}

#[test]
fn text_is_never_taken_for_json() {
    let rules = r#"payload "t" as text. state bad on "t" when value != "OK". anomaly a when bad."#;
    expect(rules, "0 t OK \n 1 t 404", &["1 firing anomaly a"]);
}

/// The bytes are from the examples in RFC 8949, appendix A.
#[test]
fn cbor_is_read_like_json() {
    assert_eq!(read("", "b[1]", b"\xa2\x61\x61\x01\x61\x62\x82\x02\x03"), ["3"]);
    assert_eq!(read("", "Amt", b"\xbf\x63Fun\xf5\x63Amt\x21\xff"), ["-2"]);
    assert_eq!(read("payload \"t\" as cbor.", "value", b"\xf9\x3e\x00"), ["1.5"]);
    assert_eq!(read("payload \"t\" as cbor batch.", "value", b"\x83\x01\x02\x03"), ["1", "2", "3"]);
    assert_eq!(read("payload \"t\" as cbor.", "value", &[0x81; 100_000]), [] as [&str; 0]);
}

#[test]
fn cbor_maps_nested_as_keys_are_left_out() {
    assert_eq!(read("", "n", &[&b"\xa2\x61n\x07"[..], &[0xa1; 100], &[0; 102]].concat()), ["7"]);
}

/// A Protocol Buffers field with a length.
fn field(number: u8, content: &[u8]) -> Vec<u8> {
    [&[number << 3 | 2, content.len() as u8], content].concat()
}

fn metric(name: &str, rest: &[u8]) -> Vec<u8> {
    field(
        2,
        &[if name.is_empty() { Vec::new() } else { field(1, name.as_bytes()) }, rest.into()]
            .concat(),
    )
}

#[test]
fn sparkplug_follows_births_aliases_and_deaths() {
    let rules = r#"unit tank {
        state low on "spBv1.0/g/+/n/{tank}" when `Tank/Level` < 0. anomaly dry when low.
        state up on "spBv1.0/g/+/n/{tank}" when online. anomaly gone when not up.
    }"#;
    let session = |number| metric("bdSeq", &[0x20, 8, 0x58, number]);
    // Alias 7, of type Int8: 5 at birth, and then -2.
    let birth = metric("Tank/Level", &[0x10, 7, 0x20, 1, 0x50, 5]);
    let data = metric("", &[0x10, 7, 0x50, 0xfe, 1]);
    let messages = [
        ("DDATA/n/t1", data.clone()),
        ("NBIRTH/n", session(4)),
        ("DBIRTH/n/t1", birth),
        ("DDATA/n/t1", data),
        ("NDEATH/n", session(3)),
        ("NDEATH/n", session(4)),
    ];
    let mut harness = Harness::new(rulebook(rules), 1);
    for (second, (topic, payload)) in (0..).zip(messages) {
        harness.restart(1).deliver(second.into(), &format!("spBv1.0/g/{topic}"), &payload);
    }
    assert_eq!(harness.briefs(), ["3 firing anomaly dry t1", "5 firing anomaly gone t1"]);
    assert_eq!(harness.outcomes[0], Outcome::UnknownAlias);
}

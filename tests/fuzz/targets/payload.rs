//! Fuzzes any bytes as a payload, in every format.

#![no_main]

use std::sync::{Arc, LazyLock};

use knomes_engine::Rulebook;

static RULES: LazyLock<Arc<Rulebook>> = LazyLock::new(|| {
    let text = r##"
        payload "batch" batch time t within 5s.
        payload "cbor" as cbor batch.
        payload "text" as text.
        payload "nested" batch a.b time t within 5s.
        payload "lines" as influx.
        state w on "#" when sum(a[has(b[value > 1])].b[*]) > avg(value[*]) or number(value) in 1..2
            or matches(split(k, ",")[1], "a+") or bit(pow(k, a[*].b), 3). anomaly z when w.
        unit u { state s on "#" key k when a.b[1] * 2 > value or a / k == "x" until not b. anomaly x when s. }
        state v on "#" when value > 1 or value == "on". anomaly y when v.
        on "#" call keep(k, value). keep(K, V) :- alert(K, V)."##;
    knomes_fuzz::rulebook(text).expect("the rules compile")
});

const TOPICS: [&str; 10] = [
    "plain",
    "batch",
    "cbor",
    "text",
    "nested",
    "lines",
    "spBv1.0/g/NBIRTH/n",
    "spBv1.0/g/DBIRTH/n/d",
    "spBv1.0/g/DDATA/n/d",
    "spBv1.0/g/NDEATH/n",
];

libfuzzer_sys::fuzz_target!(|payload: &[u8]| {
    let mut monitor = knomes_fuzz::monitor(&RULES);
    knomes_fuzz::play(&mut monitor, TOPICS.map(|topic| (topic, payload)));
});

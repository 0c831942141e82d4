//! What the fuzz targets share. `CONTRIBUTING.md` says how to run them.

use std::sync::Arc;

use knomes_decode::{Message, Origin};
use knomes_engine::{Options, Rulebook, Time};
use knomes_monitor::{FeedEvent, Monitor};
use knomes_rules::Source;

const START: Time = Time(1_700_000_000_000_000);
const SECOND_MICROS: i64 = 1_000_000;

/// Compiles rules. It also renders the diagnostics, because that code slices the text.
pub fn rulebook(text: &str) -> Option<Arc<Rulebook>> {
    let sources = [Source::new("fuzz.rbl", text)];
    let compiled = knomes_rules::compile(&sources);
    compiled.diagnostics.render(&sources, false);
    Rulebook::new(compiled.program?).ok().map(Arc::new)
}

/// Creates a monitor with one shard.
pub fn monitor(rulebook: &Arc<Rulebook>) -> Monitor {
    Monitor::new(rulebook.clone(), Options::default()).expect("one shard needs no thread")
}

/// Gives each topic and payload to the monitor, a second apart, and then lets a minute pass.
pub fn play<'a>(monitor: &mut Monitor, messages: impl IntoIterator<Item = (&'a str, &'a [u8])>) {
    let mut time = START;
    for (topic, payload) in messages {
        time = time.plus_micros(SECOND_MICROS);
        let message = Message { time, topic, payload, origin: Origin::Live };
        monitor.stage.push(&FeedEvent::Message(message), &mut |_, _| ());
    }
    monitor.stage.push(&FeedEvent::Tick(time.plus_micros(60 * SECOND_MICROS)), &mut |_, _| ());
    monitor.submit().expect("one shard cannot stop");
}

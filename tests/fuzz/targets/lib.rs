//! What the fuzz targets share. See `ARCHITECTURE.md` for how to run them.

use std::sync::Arc;

use knomes_decode::{Message, Origin, Reader};
use knomes_engine::{Batch, Engine, Output, Rulebook, Time};
use knomes_rules::Source;

/// Messages are rendered too, since that code cuts into the text.
pub fn rulebook(text: &str) -> Option<Arc<Rulebook>> {
    let sources = [Source::new("fuzz.rbl", text)];
    let compiled = knomes_rules::compile(&sources);
    compiled.diagnostics.render(&sources, false);
    Rulebook::new(compiled.program?).ok().map(Arc::new)
}

/// Gives the messages a second apart, and then lets a minute pass.
pub fn play<'a>(
    engine: &mut Engine,
    reader: &mut Reader,
    messages: impl IntoIterator<Item = (&'a str, &'a [u8])>,
) {
    let (mut batch, mut time) = (Batch::default(), Time(1_700_000_000_000_000));
    for (topic, payload) in messages {
        time = time.plus_micros(1_000_000);
        reader.read(
            &Message { time, topic, payload, origin: Origin::Live },
            &mut batch,
            &mut |_, _| (),
        );
    }
    reader.tick(time.plus_micros(60_000_000), &mut batch, &mut |_, _| ());
    engine.submit(batch, &mut Output::default()).expect("one shard cannot stop");
}

//! Fuzzes any text as a rule file, through the compiler and the specialiser.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(rulebook) = knomes_fuzz::rulebook(text) {
        knomes_decode::Decoder::new(&rulebook);
        knomes_decode::subscriptions(rulebook.program().filters());
    }
});

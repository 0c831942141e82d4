//! The earlier names of renamed items, so that programs which use them still compile.

use knomes_engine::{Batch, Time};

use crate::{Decoder, DecoderState, FieldWalker, Outcome};

/// The earlier name of [`Decoder`].
#[deprecated(note = "renamed to `Decoder`")]
pub type Reader = Decoder;

/// The earlier name of [`DecoderState`].
#[deprecated(note = "renamed to `DecoderState`")]
pub type Memory = DecoderState;

/// The earlier name of [`FieldWalker`].
#[deprecated(note = "renamed to `FieldWalker`")]
pub type Explorer = FieldWalker;

impl Decoder {
    /// The earlier name of [`Decoder::inherit`].
    #[deprecated(note = "renamed to `inherit`")]
    pub fn succeed(&mut self, earlier: Decoder) {
        self.inherit(earlier);
    }

    /// Calls [`Decoder::pause`] if `is_held` is true, and [`Decoder::resume`] if it is false.
    #[deprecated(note = "split into `pause` and `resume`")]
    pub fn hold(
        &mut self,
        time: Time,
        is_held: bool,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        if is_held {
            self.pause(time, batch, report);
        } else {
            self.resume(time, batch, report);
        }
    }
}

impl Outcome {
    /// The earlier name of [`Outcome::problem`].
    #[deprecated(note = "renamed to `problem`")]
    pub fn complaint(self) -> Option<(&'static str, &'static str)> {
        self.problem()
    }
}

//! The outcome of decoding a message, for logs and metrics.

/// The outcome of decoding a message. Whatever the outcome, the usable part of the message is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The message was decoded without a problem.
    Used,
    /// No declaration matches the topic.
    Unmatched,
    /// The payload is invalid JSON or invalid Sparkplug B, and was read as text. Or it has a line
    /// that is not line protocol, or a list that is too long, and that part was not read.
    Malformed,
    /// The payload is declared to be CBOR but is not, and was skipped.
    Unreadable,
    /// The instance's key is missing or too long.
    NoKey,
    /// A Sparkplug metric has an alias that no known birth defines, and was left out.
    UnknownAlias,
    /// The event time is missing or too far from the arrival time, so the arrival time was used.
    BadTime,
}

impl Outcome {
    /// If the message had a problem, returns a label for metrics and a sentence for logs.
    pub fn problem(self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Outcome::Used | Outcome::Unmatched => return None,
            Outcome::Malformed => (
                "malformed",
                "the payload is broken or beyond a limit, so not all of its fields were read",
            ),
            Outcome::Unreadable => ("malformed", "the payload is not CBOR, and was skipped"),
            Outcome::NoKey => {
                ("no_key", "the payload has no usable key, so it reached no instance of a unit")
            }
            Outcome::UnknownAlias => (
                "unknown_alias",
                "a metric's alias is in no birth that has been seen, so it was left out",
            ),
            Outcome::BadTime => (
                "bad_time",
                "the payload's time is missing or too far off, so its arrival was used",
            ),
        })
    }

    /// Calls `report`, unless the message was used without a problem.
    #[inline]
    pub(crate) fn report(self, topic: &str, report: &mut dyn FnMut(&str, Outcome)) {
        if self != Outcome::Used {
            report(topic, self);
        }
    }
}

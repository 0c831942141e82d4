//! What became of a message. Whatever could be used of it has been.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Used,
    /// No declaration has its topic.
    Unmatched,
    Malformed,
    Unreadable,
    NoKey,
    UnknownAlias,
    BadTime,
}

impl Outcome {
    /// If something was wrong: a word for it, and a sentence.
    pub fn problem(self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Outcome::Used | Outcome::Unmatched => return None,
            Outcome::Malformed => ("malformed", "the payload is broken, and was read as text"),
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

    #[inline]
    pub(crate) fn report(self, topic: &str, report: &mut dyn FnMut(&str, Outcome)) {
        if self != Outcome::Used {
            report(topic, self);
        }
    }
}

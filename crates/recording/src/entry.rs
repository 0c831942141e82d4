//! An entry of a recording, which is the same in both formats.

use knomes_decode::Message;
use knomes_engine::Time;
use knomes_monitor::FeedEvent;

/// A message or a time from a recording.
pub enum RecordingEntry<'a> {
    /// A message.
    Message(Message<'a>),
    /// A line that only moves the clock.
    Tick(Time),
}

impl<'a> RecordingEntry<'a> {
    /// Converts the entry to a monitor's input.
    #[inline]
    pub fn as_event(&self) -> FeedEvent<'a> {
        match *self {
            RecordingEntry::Message(message) => FeedEvent::Message(message),
            RecordingEntry::Tick(time) => FeedEvent::Tick(time),
        }
    }

    /// The time that was recorded.
    pub fn time(&self) -> Time {
        match self {
            RecordingEntry::Message(message) => message.time,
            RecordingEntry::Tick(time) => *time,
        }
    }
}

/// Gets the number of a line, with an entry from it or the reason that it cannot be read.
pub(crate) type EntryFn<'f> = &'f mut dyn FnMut(u64, Result<RecordingEntry<'_>, String>);

/// Parses a `retain` field or cell.
pub(crate) fn parse_retain(text: &str) -> Result<bool, String> {
    let is_any_of =
        |words: [&str; 3]| words.iter().any(|word| text.trim().eq_ignore_ascii_case(word));
    if is_any_of(["true", "1", "yes"]) {
        Ok(true)
    } else if is_any_of(["false", "0", "no"]) || text.is_empty() {
        Ok(false)
    } else {
        Err("`retain` is neither true nor false".into())
    }
}

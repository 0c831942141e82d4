//! The names of system alerts, which are about the daemon itself.

/// The broker is unreachable or too slow, so timers are paused.
pub(super) const FEED_LOST: &str = "feed_lost";
/// The journal cannot be written, so messages are not acknowledged.
pub(super) const JOURNAL_BLOCKED: &str = "journal_blocked";
/// The broker did not keep the session, so messages may have been missed.
pub(super) const SESSION_LOST: &str = "session_lost";
/// Recovery had to set a damaged file aside.
pub(super) const STATE_CORRUPT: &str = "state_corrupt";
/// The broker refused a topic filter.
pub(super) const SUBSCRIPTION_REFUSED: &str = "subscription_refused";
/// Another client keeps taking over the session.
pub(super) const CLIENT_ID_IN_USE: &str = "client_id_in_use";

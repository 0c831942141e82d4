//! Rules on their way from files to the engine: reading, compiling, and their stored form.

pub(crate) mod answers;
mod desired_subscriptions;
pub(crate) mod load;
mod prepared;
mod stored;

pub(super) use self::desired_subscriptions::DesiredSubscriptions;
pub(super) use self::prepared::PreparedRules;
pub(super) use self::stored::{
    RulebookCache, StoredRules, to_sources, to_stored, version_of_sources, version_of_stored,
};

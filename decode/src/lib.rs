//! Decodes MQTT messages to the goals that they inject: topics are matched, the fields that the
//! rules need are read from the payload, and conditions are evaluated.

mod condition;
mod decoder;
mod fields;
mod payload;
mod subscriptions;
mod topics;
mod value;

pub use decoder::{Decoder, Message, Outcome};
pub use subscriptions::{serving, subscriptions};

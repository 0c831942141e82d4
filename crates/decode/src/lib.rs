//! Decodes MQTT messages to the goals that they inject: topics are matched, the fields that the
//! rules need are read from the payload, and conditions are evaluated.

mod cbor;
mod condition;
mod decoder;
mod deprecated;
mod field_walker;
mod fields;
mod matcher;
mod outcome;
mod payload;
mod reorder_buffer;
mod sparkplug;
mod statistics;
mod subscriptions;
mod timestamp;
mod topics;
mod value;

pub use decoder::{Decoder, DecoderState};
#[allow(deprecated)]
pub use deprecated::{Explorer, Memory, Reader};
pub use field_walker::{FieldWalker, Scalar};
pub use matcher::{Message, Origin};
pub use outcome::Outcome;
pub use statistics::Statistics;
pub use subscriptions::{serving, subscriptions};
pub use timestamp::parse_time;

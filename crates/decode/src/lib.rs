//! Decodes MQTT messages to the goals that they inject: topics are matched, the fields that the
//! rules need are read from the payload, and conditions are evaluated.

mod cbor;
mod condition;
mod decoder;
mod explorer;
mod fields;
mod outcome;
mod payload;
mod reader;
mod sparkplug;
mod statistics;
mod subscriptions;
mod timestamp;
mod topics;
mod value;
mod waiting;

pub use decoder::{Message, Origin};
pub use explorer::{Explorer, Scalar};
pub use outcome::Outcome;
pub use reader::{Memory, Reader};
pub use statistics::Statistics;
pub use subscriptions::{serving, subscriptions};
pub use timestamp::parse_time;

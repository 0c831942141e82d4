//! Generates the inputs for a random monitor. Times and durations are whole seconds, so that many
//! things happen at the same moment.

use fastrand::Rng;
use knomes_decode::Origin;

use super::{Forms, KEYS};

#[derive(Debug)]
pub(crate) enum Input {
    Message(Message),
    /// The feed is lost at this time.
    Lost(u32),
    /// The feed is back at this time.
    Back(u32),
}

#[derive(Debug)]
pub(crate) struct Message {
    pub time: u32,
    pub key: &'static str,
    pub channel: u32,
    pub id: Option<&'static str>,
    pub fields: [Option<u32>; 2],
    pub origin: Origin,
}

/// Generates `count` messages. With [`Forms::All`], there are also outages, recalled messages, and
/// silences in which windows run out.
pub(crate) fn traffic(rng: &mut Rng, forms: Forms, count: usize) -> Vec<Input> {
    let mut inputs = Vec::new();
    let mut time = 0;
    let mut is_lost = false;
    for _ in 0..count {
        time += gap(rng);
        let mut message = Message {
            time,
            key: KEYS[rng.usize(..3)],
            channel: rng.u32(..3),
            id: if rng.u8(..4) > 0 { Some(KEYS[rng.usize(..4)]) } else { None },
            fields: [field_value(rng), field_value(rng)],
            origin: Origin::new(rng.u8(..15) == 0),
        };
        if forms == Forms::All && rng.u8(..12) == 0 {
            message.origin = Origin::Recalled;
        }
        inputs.push(Input::Message(message));
        if forms == Forms::All && rng.u8(..30) == 0 {
            time += rng.u32(10..50);
        }
        if forms == Forms::All && rng.u8(..if is_lost { 5 } else { 40 }) == 0 {
            time += gap(rng);
            inputs.push(if is_lost { Input::Back(time) } else { Input::Lost(time) });
            is_lost = !is_lost;
        }
    }
    inputs
}

fn gap(rng: &mut Rng) -> u32 {
    [0, 0, 1, 1, 2, 7][rng.usize(..6)]
}

/// One field in five is left out.
fn field_value(rng: &mut Rng) -> Option<u32> {
    if rng.u8(..5) > 0 { Some(rng.u32(..4)) } else { None }
}

impl Input {
    pub(crate) fn time(&self) -> u32 {
        match self {
            Input::Message(Message { time, .. }) | Input::Lost(time) | Input::Back(time) => *time,
        }
    }
}

impl Message {
    pub(crate) fn topic(&self) -> String {
        format!("m/{}/{}", self.key, self.channel)
    }

    pub(crate) fn payload(&self) -> String {
        serde_json::json!({"id": self.id, "a": self.fields[0], "b": self.fields[1]}).to_string()
    }
}

//! Marks a stored value with its format, so that it can be read wherever it was stored.
//!
//! Format 1 had no mark. But each of its types that has changed begins with a list or an option,
//! which postcard writes as the number of its items and then the items. So a later format begins
//! with a number that is too large to be a length.

use std::fmt;

use serde::de::{self, SeqAccess};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// No list in format 1 has this many items.
const MARK_BASE: u64 = 1 << 32;
const FORMAT_2_MARK: u64 = MARK_BASE + 2;

/// Writes the mark of the current format, and then the value.
pub fn serialize<T: Serialize, S: Serializer>(value: &T, serializer: S) -> Result<S::Ok, S::Error> {
    (FORMAT_2_MARK, value).serialize(serializer)
}

/// Reads a value in any format. In format 1 it was a list of `Item`s followed by `Rest`, and
/// `from_format_1` converts those.
pub fn deserialize<'de, T, Item, Rest, D>(
    deserializer: D,
    from_format_1: fn(Vec<Item>, Rest) -> T,
) -> Result<T, D::Error>
where
    T: Deserialize<'de>,
    Item: Deserialize<'de>,
    Rest: Deserialize<'de>,
    D: Deserializer<'de>,
{
    // Only the first element says how many follow. Postcard does not store a tuple's length.
    deserializer.deserialize_tuple(usize::MAX, Visitor { from_format_1 })
}

struct Visitor<T, Item, Rest> {
    from_format_1: fn(Vec<Item>, Rest) -> T,
}

impl<'de, T, Item, Rest> de::Visitor<'de> for Visitor<T, Item, Rest>
where
    T: Deserialize<'de>,
    Item: Deserialize<'de>,
    Rest: Deserialize<'de>,
{
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value in a stored format of knomes")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<T, A::Error> {
        match next(&mut elements)? {
            FORMAT_2_MARK => next(&mut elements),
            length @ ..MARK_BASE => {
                // A damaged length must not decide how much is allocated.
                let mut items = Vec::new();
                for _ in 0..length {
                    items.push(next(&mut elements)?);
                }
                Ok((self.from_format_1)(items, next(&mut elements)?))
            }
            mark => Err(de::Error::custom(format!("unknown format version {}", mark - MARK_BASE))),
        }
    }
}

fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(elements: &mut A) -> Result<T, A::Error> {
    elements.next_element()?.ok_or_else(|| de::Error::custom("the stored value ends too early"))
}

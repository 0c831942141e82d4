//! Finds the end of a JSON string eight bytes at a time (SWAR). Most strings in a payload are too
//! short for a vectorised search to pay off.

const WORD_BYTES: usize = 8;
const LOW_BITS: u64 = u64::from_le_bytes([0x01; WORD_BYTES]);
const HIGH_BITS: u64 = u64::from_le_bytes([0x80; WORD_BYTES]);

/// Returns the position of the first `"` or `\`.
#[inline(always)]
pub fn quote_or_backslash(bytes: &[u8]) -> Option<usize> {
    let (words, tail) = bytes.as_chunks::<WORD_BYTES>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let found = matching(word, b'"') | matching(word, b'\\');
        if found != 0 {
            return Some(index * WORD_BYTES + (found.trailing_zeros() / u8::BITS) as usize);
        }
    }
    let position = tail.iter().position(|byte| matches!(byte, b'"' | b'\\'))?;
    Some(bytes.len() - tail.len() + position)
}

/// Sets the high bit of the first byte that equals `wanted`, and of no byte before it.
#[inline(always)]
fn matching(word: u64, wanted: u8) -> u64 {
    let zero_where_equal = word ^ (LOW_BITS * u64::from(wanted));
    zero_where_equal.wrapping_sub(LOW_BITS) & !zero_where_equal & HIGH_BITS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_search_byte_by_byte() {
        const BYTES: [u8; 10] = [b'"', b'\\', b'!', b'#', b'[', b']', 0, 0xa2, 0xdc, 0xff];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let first_choice = rng.usize(0..3);
            let bytes: Vec<u8> = (0..rng.usize(0..30))
                .map(|_| BYTES[rng.usize(first_choice..BYTES.len())])
                .collect();
            let expected = bytes.iter().position(|byte| b"\"\\".contains(byte));
            assert_eq!(quote_or_backslash(&bytes), expected, "{bytes:?}");
        }
    }
}

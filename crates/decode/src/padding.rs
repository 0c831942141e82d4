//! Trims the padding that firmware leaves around a text or JSON payload.

/// The byte-order mark, the zero-width space, the left-to-right mark, the word joiner and the
/// no-break space.
const INVISIBLE_MARKS: [&str; 5] = ["\u{feff}", "\u{200b}", "\u{200e}", "\u{2060}", "\u{a0}"];
const DELETE: u8 = 0x7f;
const ERASED_FLASH: u8 = 0xff;

/// Removes white space, control characters, invisible marks and erased flash from both ends. It
/// also removes whatever follows a zero byte, which is the end of a C string.
#[inline]
pub(crate) fn trim(payload: &[u8]) -> &[u8] {
    if let [b'{', .., b'}'] = payload
        && !payload.contains(&0)
    {
        return payload;
    }
    let mut text = payload;
    while let Some(rest) = strip_first(text) {
        text = rest;
    }
    if let Some(end) = text.iter().position(|byte| *byte == 0) {
        text = &text[..end];
    }
    while let Some(rest) = strip_last(text) {
        text = rest;
    }
    text
}

#[inline]
fn is_padding(byte: u8) -> bool {
    matches!(byte, 0..=b' ' | DELETE | ERASED_FLASH)
}

/// Removes one byte of padding or one mark from the start, if there is one.
#[inline]
fn strip_first(text: &[u8]) -> Option<&[u8]> {
    match text {
        [first, rest @ ..] if is_padding(*first) => Some(rest),
        _ => INVISIBLE_MARKS.iter().find_map(|mark| text.strip_prefix(mark.as_bytes())),
    }
}

/// Removes one byte of padding or one mark from the end, if there is one.
#[inline]
fn strip_last(text: &[u8]) -> Option<&[u8]> {
    match text {
        [rest @ .., last] if is_padding(*last) => Some(rest),
        _ => INVISIBLE_MARKS.iter().find_map(|mark| text.strip_suffix(mark.as_bytes())),
    }
}

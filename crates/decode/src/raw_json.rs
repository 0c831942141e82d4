//! Navigates JSON text without parsing it into values. Unless it says otherwise, a function takes
//! one whole value that the scanner has accepted, with no white space around it.

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};

use knomes_rules::Selector;

use crate::json::{JsonScanner, RawString};
use crate::padding;
use crate::selection::ScanContext;

/// Runs a scanner that wants no fields.
fn skim<'a, T>(json: &'a [u8], scan: impl FnOnce(&mut JsonScanner<'a, '_>) -> T) -> T {
    scan(&mut JsonScanner::new(json, &mut Vec::new(), &ScanContext::default()))
}

/// Whether the text is one object or one array. It takes any bytes.
pub(crate) fn is_container(text: &[u8]) -> bool {
    matches!(text.first(), Some(b'{' | b'['))
        && skim(text, |scanner| scanner.value(None, 0).is_some() && scanner.is_at_end())
}

/// Returns the items, if the text is one array. It takes any bytes.
pub(crate) fn array_items(text: &[u8]) -> Option<Vec<&[u8]>> {
    let mut items = Vec::new();
    let mut collect = |item| {
        items.push(&text[item]);
        ControlFlow::Continue(())
    };
    let is_array = text.starts_with(b"[")
        && skim(text, |scanner| scanner.visit_items(&mut collect).is_some() && scanner.is_at_end());
    if is_array { Some(items) } else { None }
}

/// If the value is a string that holds an object or an array, returns that. Otherwise returns the
/// value itself.
pub(crate) fn unwrap_string(json: &[u8]) -> Cow<'_, [u8]> {
    if json.starts_with(b"\"")
        && let Some(text) = skim(json, |scanner| scanner.string()).and_then(RawString::text)
        && let inside = padding::trim(text.as_bytes())
        && is_container(inside)
    {
        return Cow::Owned(inside.to_vec());
    }
    Cow::Borrowed(json)
}

/// Calls `visit` for each item of an array, until it breaks. Any other value is its own only item.
pub(crate) fn items<'a>(
    json: &'a [u8],
    visit: &mut dyn FnMut(&'a [u8]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    if !json.starts_with(b"[") {
        return visit(json);
    }
    match skim(json, |scanner| scanner.visit_items(&mut |item| visit(&json[item]))) {
        Some(()) => ControlFlow::Continue(()),
        None => ControlFlow::Break(()),
    }
}

/// Calls `visit` with the name and the place of each member of an object. Other values have none.
pub(crate) fn members<'a>(json: &'a [u8], visit: &mut dyn FnMut(RawString<'a>, Range<usize>)) {
    if json.starts_with(b"{") {
        skim(json, |scanner| scanner.visit_members(visit));
    }
}

/// The place of a member or an item. If a name occurs twice, the last one counts.
pub(crate) fn child(json: &[u8], selector: &Selector) -> Option<Range<usize>> {
    let mut found = None;
    match selector {
        Selector::Member(wanted) => members(json, &mut |name, value| {
            if name.text().is_some_and(|name| name == **wanted) {
                found = Some(value);
            }
        }),
        Selector::Index(wanted) if json.starts_with(b"[") => {
            let mut index = 0;
            let mut visit = |item| {
                if index == *wanted {
                    found = Some(item);
                    return ControlFlow::Break(());
                }
                index += 1;
                ControlFlow::Continue(())
            };
            skim(json, |scanner| scanner.visit_items(&mut visit));
        }
        Selector::Index(_) => {}
    }
    found
}

/// The value at the end of a path, which reads on into strings. Null counts as missing.
pub(crate) fn follow<'a>(json: &'a [u8], path: &[Selector]) -> Option<Cow<'a, [u8]>> {
    let mut current = Cow::Borrowed(json);
    for selector in path {
        if let Cow::Owned(inside) = unwrap_string(&current) {
            current = Cow::Owned(inside);
        }
        let range = child(&current, selector)?;
        current = match current {
            Cow::Borrowed(json) => Cow::Borrowed(&json[range]),
            Cow::Owned(json) => Cow::Owned(json[range].to_vec()),
        };
    }
    if *current == *b"null" { None } else { Some(current) }
}

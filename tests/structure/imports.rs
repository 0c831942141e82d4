//! Finds the paths by which a Rust file refers to other modules of its crate.

/// The paths that begin with `crate` or `super`, made absolute. `module` is the file's own path.
///
/// Comments and the file's unit tests are left out.
pub(crate) fn imported_paths(text: &str, module: &[String]) -> Vec<Vec<String>> {
    let tokens = tokens(text.split("#[cfg(test)]\nmod tests {").next().unwrap());
    let mut rest = &tokens[..];
    let mut paths = Vec::new();
    while !rest.is_empty() {
        rest = match rest {
            ["crate", ":", ":", tail @ ..] => read_tree(tail, Vec::new(), &mut paths),
            ["super", ":", ":", ..] => read_tree(rest, module.to_vec(), &mut paths),
            _ => &rest[1..],
        };
    }
    paths
}

/// Words, and each other character by itself.
fn tokens(text: &str) -> Vec<&str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut tokens = Vec::new();
    for line in text.lines() {
        let mut rest = line.trim();
        while let Some(first) = rest.chars().next()
            && !rest.starts_with("//")
        {
            let word_length = rest.find(|c| !is_word(c)).unwrap_or(rest.len());
            let (token, tail) = rest.split_at(word_length.max(first.len_utf8()));
            tokens.push(token);
            rest = tail.trim_start();
        }
    }
    tokens
}

/// Reads `a::b` or `a::{b, c::d}` below `prefix`, and returns the tokens after it.
fn read_tree<'a>(
    tokens: &'a [&'a str],
    mut prefix: Vec<String>,
    paths: &mut Vec<Vec<String>>,
) -> &'a [&'a str] {
    let (first, mut rest) = tokens.split_first().unwrap();
    match *first {
        "{" => loop {
            rest = match rest {
                ["}", tail @ ..] => return tail,
                [",", tail @ ..] | ["as", _, tail @ ..] => tail,
                _ => read_tree(rest, prefix.clone(), paths),
            };
        },
        "super" => prefix.truncate(prefix.len() - 1),
        "self" => {}
        name => prefix.push(name.into()),
    }
    if let [":", ":", tail @ ..] = rest {
        return read_tree(tail, prefix, paths);
    }
    paths.push(prefix);
    rest
}

#[test]
fn groups_aliases_and_relative_paths_are_resolved() {
    let text = "use crate::{a, b::{self, C as D}}; // crate::not\n\
                pub(crate) fn f() { super::super::e::g(); super::H }";
    let module = ["x", "y"].map(String::from);
    let paths: Vec<_> = imported_paths(text, &module).iter().map(|path| path.join("::")).collect();
    assert_eq!(paths, ["a", "b", "b::C", "e::g", "x::H"]);
}

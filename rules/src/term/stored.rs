//! Serialisation of terms. These types are part of a stored format, so add variants only at the
//! end.

use std::borrow::Cow;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Atom, Number, Shape, Term};

/// An open list has at least one item and its tail.
const MIN_OPEN_LIST_ARGS: usize = 2;

/// A compound term is stored in postfix order, so that reading it needs no recursion.
#[derive(Serialize, Deserialize)]
enum StoredTerm<'a> {
    Leaf(#[serde(borrow)] Leaf<'a>),
    Compound(#[serde(borrow)] Vec<PostfixItem<'a>>),
}

#[derive(Serialize, Deserialize)]
enum Leaf<'a> {
    Text(#[serde(borrow)] Cow<'a, str>),
    Int(i64),
    Float(f64),
}

/// One item of a term in postfix order. Each `usize` is a number of arguments.
#[derive(Serialize, Deserialize)]
enum PostfixItem<'a> {
    Leaf(#[serde(borrow)] Leaf<'a>),
    List(usize),
    OpenList(usize),
    Named(#[serde(borrow)] Leaf<'a>, usize),
}

/// Converts a term that is not compound. Variables are never saved.
fn leaf(term: &Term) -> Leaf<'_> {
    match *term {
        Term::Int(int) => Leaf::Int(int),
        Term::Float(float) => Leaf::Float(float),
        _ => Leaf::Text(term.as_str().unwrap_or_default().into()),
    }
}

fn flatten<'a>(term: &'a Term, items: &mut Vec<PostfixItem<'a>>) {
    let Term::Compound(compound) = term else {
        items.push(PostfixItem::Leaf(leaf(term)));
        return;
    };
    for arg in &compound.args {
        flatten(arg, items);
    }
    items.push(match &compound.shape {
        Shape::List => PostfixItem::List(compound.args.len()),
        Shape::OpenList => PostfixItem::OpenList(compound.args.len()),
        Shape::Named(name) => PostfixItem::Named(leaf(name), compound.args.len()),
    });
}

impl Leaf<'_> {
    fn into_term(self) -> Option<Term> {
        match self {
            Leaf::Text(text) => {
                Some(Atom::existing(&text).map_or_else(|| Term::text(&text), Term::Atom))
            }
            Leaf::Int(int) => Some(Term::Int(int)),
            Leaf::Float(float) => Number::finite(float)?.to_term(),
        }
    }
}

/// Rebuilds a term with a stack. Returns `None` if it is malformed or too large.
fn build(items: Vec<PostfixItem<'_>>) -> Option<Term> {
    let mut stack = Vec::new();
    for item in items {
        let (shape, count) = match item {
            PostfixItem::Leaf(leaf) => {
                stack.push(leaf.into_term()?);
                continue;
            }
            PostfixItem::List(count) => (Shape::List, count),
            PostfixItem::OpenList(count) => (Shape::OpenList, count.max(MIN_OPEN_LIST_ARGS)),
            PostfixItem::Named(name, count) => (Shape::Named(name.into_term()?), count),
        };
        let args = stack.split_off(stack.len().checked_sub(count)?);
        let term = Term::compound(shape, args);
        if !term.is_within_limits() {
            return None;
        }
        stack.push(term);
    }
    stack.pop()
}

impl Serialize for Term {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Term::Compound(_) = self else {
            return StoredTerm::Leaf(leaf(self)).serialize(serializer);
        };
        let mut items = Vec::new();
        flatten(self, &mut items);
        StoredTerm::Compound(items).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Term {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Term, D::Error> {
        let term = match StoredTerm::deserialize(deserializer)? {
            StoredTerm::Leaf(leaf) => leaf.into_term(),
            StoredTerm::Compound(items) => build(items),
        };
        term.ok_or_else(|| D::Error::custom("a term is malformed"))
    }
}

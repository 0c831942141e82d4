//! Terms as they are saved. The form is part of a stored format: add variants only at the end.

use std::borrow::Cow;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Atom, Shape, Term};

/// A compound term is flat, with each part after its arguments, so that reading needs no recursion.
#[derive(Serialize, Deserialize)]
enum Stored<'a> {
    Leaf(#[serde(borrow)] Leaf<'a>),
    Compound(#[serde(borrow)] Vec<Part<'a>>),
}

#[derive(Serialize, Deserialize)]
enum Leaf<'a> {
    Text(#[serde(borrow)] Cow<'a, str>),
    Int(i64),
    Float(f64),
}

/// The numbers count arguments.
#[derive(Serialize, Deserialize)]
enum Part<'a> {
    Leaf(#[serde(borrow)] Leaf<'a>),
    List(usize),
    OpenList(usize),
    Named(#[serde(borrow)] Leaf<'a>, usize),
}

/// Only ground terms are ever saved.
fn leaf(term: &Term) -> Leaf<'_> {
    match *term {
        Term::Int(int) => Leaf::Int(int),
        Term::Float(float) => Leaf::Float(float),
        _ => Leaf::Text(term.as_str().unwrap_or_default().into()),
    }
}

fn flatten<'a>(term: &'a Term, parts: &mut Vec<Part<'a>>) {
    let Term::Compound(compound) = term else { return parts.push(Part::Leaf(leaf(term))) };
    compound.args.iter().for_each(|arg| flatten(arg, parts));
    parts.push(match &compound.shape {
        Shape::List => Part::List(compound.args.len()),
        Shape::OpenList => Part::OpenList(compound.args.len()),
        Shape::Named(name) => Part::Named(leaf(name), compound.args.len()),
    });
}

impl Leaf<'_> {
    fn into_term(self) -> Option<Term> {
        match self {
            Leaf::Text(text) => {
                Some(Atom::existing(&text).map_or_else(|| Term::text(&text), Term::Atom))
            }
            Leaf::Int(int) => Some(Term::Int(int)),
            Leaf::Float(float) => float.is_finite().then_some(Term::Float(float)),
        }
    }
}

fn build(parts: Vec<Part<'_>>) -> Option<Term> {
    let mut stack = Vec::new();
    for part in parts {
        let (shape, count) = match part {
            Part::Leaf(leaf) => {
                stack.push(leaf.into_term()?);
                continue;
            }
            Part::List(count) => (Shape::List, count),
            Part::OpenList(count) => (Shape::OpenList, count.max(2)),
            Part::Named(name, count) => (Shape::Named(name.into_term()?), count),
        };
        let args = stack.split_off(stack.len().checked_sub(count)?);
        stack.push(Some(Term::compound(shape, args)).filter(Term::is_within_limits)?);
    }
    stack.pop()
}

impl Serialize for Term {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Term::Compound(_) = self else { return Stored::Leaf(leaf(self)).serialize(serializer) };
        let mut parts = Vec::new();
        flatten(self, &mut parts);
        Stored::Compound(parts).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Term {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Term, D::Error> {
        let term = match Stored::deserialize(deserializer)? {
            Stored::Leaf(leaf) => leaf.into_term(),
            Stored::Compound(parts) => build(parts),
        };
        term.ok_or_else(|| D::Error::custom("a term is malformed"))
    }
}

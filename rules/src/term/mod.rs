//! Terms: the vertices of the network, the values of attributes and the arguments of goals.

mod atom;
mod display;
mod number;
mod stored;

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

pub use atom::{Atom, Text, same_bytes};
pub use number::{Arithmetic, Number};

/// How deep a term may nest. It bounds every recursion over terms.
pub const MAX_TERM_DEPTH: u32 = 200;
/// How many parts a term may have, counting a shared part each time that it occurs.
pub const MAX_TERM_SIZE: u32 = 1_000_000;

// The hash of a compound term starts from these. Placement depends on them, so they cannot change.
const LIST_HASH_SEED: u64 = 1;
const OPEN_LIST_HASH_SEED: u64 = 2;
const ARG_HASH_ROTATION_BITS: u32 = 5;

/// A value of the logic language. It is immutable, and cheap to clone.
#[derive(Clone)]
pub enum Term {
    /// An interned name.
    Atom(Atom),
    /// An integer.
    Int(i64),
    /// A floating-point number, which is always finite.
    Float(f64),
    /// A variable, numbered within its clause, goal or answer.
    Var(u32),
    /// An atom that arrived at run time. It equals the interned atom that has the same text.
    Text(Arc<Text>),
    /// A list, or a name with arguments.
    Compound(Arc<Compound>),
}

/// The kind of a [`Compound`] term.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape {
    /// `[a, b]`. It is stored flat, so that a long list is not a deep term.
    List,
    /// `[a, b | Rest]`: the last argument is the rest, which is not itself a list.
    OpenList,
    /// `name(a, b)`.
    Named(Term),
}

/// A term with arguments. Its hash, depth and size are computed once, when it is made.
#[derive(Debug)]
pub struct Compound {
    /// Whether it is a list or has a name.
    pub shape: Shape,
    /// The arguments, or the items of a list.
    pub args: Box<[Term]>,
    hash: u64,
    depth: u32,
    size: u32,
    ground: bool,
}

impl Term {
    /// An atom that is kept for the life of the process.
    pub fn atom(name: &str) -> Term {
        Term::Atom(Atom::new(name))
    }

    /// An atom that is freed with its last use.
    pub fn text(text: &str) -> Term {
        Term::Text(Arc::new(Text::new(text)))
    }

    /// `name(args…)`, or the bare atom if there are none.
    pub fn named(name: &str, args: impl Into<Vec<Term>>) -> Term {
        Term::applied(Term::atom(name), args.into())
    }

    /// Like [`Term::named`], for a name that is a term already.
    pub fn applied(name: Term, args: Vec<Term>) -> Term {
        if args.is_empty() { name } else { Term::compound(Shape::Named(name), args) }
    }

    /// The list of these items.
    pub fn list(items: Vec<Term>) -> Term {
        Term::compound(Shape::List, items)
    }

    /// A compound term. An open list whose tail is a list is flattened into one list.
    pub fn compound(mut shape: Shape, mut args: Vec<Term>) -> Term {
        if shape == Shape::OpenList
            && let Some(Term::Compound(rest)) = args.last().cloned()
            && !matches!(rest.shape, Shape::Named(_))
        {
            args.pop();
            args.extend_from_slice(&rest.args);
            shape = rest.shape.clone();
        }
        let seed = match &shape {
            Shape::List => LIST_HASH_SEED,
            Shape::OpenList => OPEN_LIST_HASH_SEED,
            Shape::Named(name) => name.stable_hash(),
        };
        let mut hash = mix(seed);
        for arg in &args {
            hash = mix(hash.rotate_left(ARG_HASH_ROTATION_BITS) ^ arg.stable_hash());
        }
        Term::Compound(Arc::new(Compound {
            hash,
            depth: 1 + args.iter().map(Term::depth).max().unwrap_or(0),
            size: args.iter().fold(1, |size: u32, arg| size.saturating_add(arg.size())),
            ground: args.iter().all(Term::is_ground),
            shape,
            args: args.into(),
        }))
    }

    /// The text of an atom, whether it is interned or not.
    pub fn as_str(&self) -> Option<&str> {
        self.as_text().map(Text::as_str)
    }

    #[inline]
    fn as_text(&self) -> Option<&Text> {
        match self {
            Term::Atom(atom) => Some(atom.text()),
            Term::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The value of an integer or a float.
    #[inline]
    pub fn as_number(&self) -> Option<Number> {
        match *self {
            Term::Int(int) => Some(Number::Int(int.into())),
            Term::Float(float) => Some(Number::Float(float)),
            _ => None,
        }
    }

    /// The items of a list that is not open.
    pub fn as_list(&self) -> Option<&[Term]> {
        match self {
            Term::Compound(compound) if compound.shape == Shape::List => Some(&compound.args),
            _ => None,
        }
    }

    /// The name of a named compound. For an atom, this is the atom itself.
    pub fn functor(&self) -> Option<&Term> {
        match self {
            Term::Atom(_) | Term::Text(_) => Some(self),
            Term::Compound(compound) => match &compound.shape {
                Shape::Named(name) => Some(name),
                Shape::List | Shape::OpenList => None,
            },
            _ => None,
        }
    }

    /// The name and arguments of an atom or a named compound.
    pub fn as_goal(&self) -> Option<(&str, &[Term])> {
        Some((self.functor()?.as_str()?, self.args()))
    }

    /// The arguments of a compound term. Other terms have none.
    pub fn args(&self) -> &[Term] {
        match self {
            Term::Compound(compound) => &compound.args,
            _ => &[],
        }
    }

    /// Whether the term contains no variable.
    #[inline]
    pub fn is_ground(&self) -> bool {
        match self {
            Term::Var(_) => false,
            Term::Compound(compound) => compound.ground,
            _ => true,
        }
    }

    fn depth(&self) -> u32 {
        if let Term::Compound(compound) = self { compound.depth } else { 0 }
    }

    /// The number of sub-terms, including this one. See [`MAX_TERM_SIZE`].
    pub fn size(&self) -> u32 {
        if let Term::Compound(compound) = self { compound.size } else { 1 }
    }

    /// Whether the term is within [`MAX_TERM_DEPTH`] and [`MAX_TERM_SIZE`].
    pub fn is_within_limits(&self) -> bool {
        self.depth() <= MAX_TERM_DEPTH && self.size() <= MAX_TERM_SIZE
    }

    /// Calls `visit` for each occurrence of a variable, from left to right.
    pub fn each_variable(&self, visit: &mut impl FnMut(u32)) {
        match self {
            Term::Var(variable) => visit(*variable),
            _ if self.is_ground() => {}
            _ => {
                for arg in self.args() {
                    arg.each_variable(visit);
                }
            }
        }
    }

    /// A hash that is the same for equal terms, in every process and every version.
    #[inline]
    pub fn stable_hash(&self) -> u64 {
        match self {
            Term::Atom(atom) => atom.text().hash(),
            Term::Text(text) => Text::hash(text),
            Term::Int(int) => mix(*int as u64),
            Term::Float(float) if *float == (*float as i64) as f64 => mix(*float as i64 as u64),
            Term::Float(float) => mix(float.to_bits()),
            Term::Var(variable) => !mix(u64::from(*variable)),
            Term::Compound(compound) => compound.hash,
        }
    }

    /// The slow path of `==`, kept apart so that the fast path can be inlined.
    fn equals_slowly(&self, other: &Term) -> bool {
        match (self, other) {
            (Term::Compound(a), Term::Compound(b)) => {
                Arc::ptr_eq(a, b) || (a.hash == b.hash && a.shape == b.shape && a.args == b.args)
            }
            _ => self.stable_hash() == other.stable_hash() && self.cmp(other).is_eq(),
        }
    }
}

/// The finaliser of SplitMix64.
#[inline]
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// Numbers are equal by value, so `1` equals `1.0`. Devices do not distinguish the two.
impl PartialEq for Term {
    #[inline]
    fn eq(&self, other: &Term) -> bool {
        match (self, other) {
            (Term::Atom(a), Term::Atom(b)) => a == b,
            (Term::Int(a), Term::Int(b)) => a == b,
            _ => self.equals_slowly(other),
        }
    }
}

impl Eq for Term {}

impl Hash for Term {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.stable_hash());
    }
}

/// Variables, then numbers by value, then atoms by their text, then compound terms.
impl Ord for Term {
    fn cmp(&self, other: &Term) -> Ordering {
        let rank = |term: &Term| match term {
            Term::Var(_) => 0,
            Term::Int(_) | Term::Float(_) => 1,
            Term::Atom(_) | Term::Text(_) => 2,
            Term::Compound(_) => 3,
        };
        if let (Some(a), Some(b)) = (self.as_number(), other.as_number()) {
            return a.compare(b);
        }
        match (self, other) {
            (Term::Var(a), Term::Var(b)) => a.cmp(b),
            (Term::Compound(a), Term::Compound(b)) => {
                a.shape.cmp(&b.shape).then_with(|| a.args.cmp(&b.args))
            }
            _ => (rank(self), self.as_str()).cmp(&(rank(other), other.as_str())),
        }
    }
}

impl PartialOrd for Term {
    fn partial_cmp(&self, other: &Term) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_terms_hash_alike_whatever_their_form() {
        let open =
            Term::compound(Shape::OpenList, vec![Term::Int(1), Term::list(vec![Term::Int(2)])]);
        let pairs = [
            (Term::atom("valve"), Term::text("valve")),
            (Term::Int(0), Term::Float(-0.0)),
            (Term::named("f", [Term::Int(3)]), Term::named("f", [Term::Float(3.0)])),
            (open, Term::list(vec![Term::Int(1), Term::Int(2)])),
        ];
        for (a, b) in pairs {
            assert_eq!(a, b);
            assert_eq!(a.stable_hash(), b.stable_hash());
        }
    }

    #[test]
    fn large_integers_differ_from_the_nearest_float() {
        assert_ne!(Term::Int((1 << 62) + 1), Term::Float((1u64 << 62) as f64));
        assert!(Term::Int(i64::MAX) < Term::Float(i64::MAX as f64));
    }
}

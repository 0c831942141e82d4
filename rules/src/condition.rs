//! The expression tree of a payload condition, as written after `when`, `until` and `call`.

use std::cmp::Ordering;
use std::fmt::{self, Display, Formatter};

use crate::term::{Arithmetic, Number};

/// An expression over one message. It can give a number or text as well as a truth value.
#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    /// A literal number. A duration is its number of seconds.
    Number(Number),
    /// `true` or `false`.
    Bool(bool),
    /// Literal text.
    Text(String),
    /// The value of a field of the payload.
    Field(Field),
    /// The topic level at this position, which the filter names in braces.
    Level(usize),
    /// The time of the message, in seconds.
    Now,
    /// Whether the broker delivered the message as a retained one.
    Retained,
    /// An arithmetic operation on a left and a right operand.
    Arithmetic(Arithmetic, Box<[Condition; 2]>),
    /// A comparison of a left and a right operand.
    Compare(Comparison, Box<[Condition; 2]>),
    /// `not a`
    Not(Box<Condition>),
    /// `a and b and …`
    And(Vec<Condition>),
    /// `a or b or …`
    Or(Vec<Condition>),
}

/// The path to a value in a payload, such as `a.b[0].c`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Field(pub Vec<Selector>);

/// A field with one of these names must be written in backticks.
const RESERVED_WORDS: [&str; 7] = ["and", "or", "not", "true", "false", "now", "retained"];

fn is_plain_word(name: &str) -> bool {
    name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || c == '_')
        && !RESERVED_WORDS.iter().any(|word| word.eq_ignore_ascii_case(name))
}

/// Writes the field in the syntax of a condition.
impl Display for Field {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (position, selector) in self.0.iter().enumerate() {
            let dot = if position > 0 { "." } else { "" };
            match selector {
                Selector::Index(index) => write!(f, "[{index}]")?,
                Selector::Member(name) if is_plain_word(name) => write!(f, "{dot}{name}")?,
                Selector::Member(name) => write!(f, "{dot}`{name}`")?,
            }
        }
        Ok(())
    }
}

/// One step of a [`Field`]'s path.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Selector {
    /// The member of an object that has this name.
    Member(String),
    /// The item of an array at this index, counted from 0.
    Index(usize),
}

/// A comparison operator, in a condition or in a clause.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    /// `==`
    Equal,
    /// `!=`
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `>`
    Greater,
    /// `>=`
    AtLeast,
}

impl Comparison {
    /// Parses an operator. Prolog's spellings are accepted too.
    pub(crate) fn from_symbol(symbol: &str) -> Option<Self> {
        Some(match symbol {
            "==" | "=:=" => Self::Equal,
            "!=" | "\\=" | "\\==" | "=\\=" => Self::NotEqual,
            "<" => Self::Less,
            "<=" | "=<" => Self::AtMost,
            ">" => Self::Greater,
            ">=" => Self::AtLeast,
            _ => return None,
        })
    }

    /// Whether the comparison is true of two operands that have this ordering.
    #[inline]
    pub fn accepts(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::AtMost => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::AtLeast => ordering.is_ge(),
        }
    }

    /// Whether this is `==` or `!=`.
    #[inline]
    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }
}

//! Conditions on a message's payload, as written after `when`, `until` and `call`.

use std::cmp::Ordering;
use std::fmt::{self, Display, Formatter};

use crate::term::Number;

#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    Number(Number),
    Bool(bool),
    Text(String),
    Field(Field),
    /// The topic level at this position, which the filter names in braces.
    Level(usize),
    /// The time of the message, in seconds.
    Now,
    /// Whether the broker sent the message from its store.
    Retained,
    Arithmetic(Arithmetic, Box<[Condition; 2]>),
    Compare(Comparison, Box<[Condition; 2]>),
    Not(Box<Condition>),
    And(Vec<Condition>),
    Or(Vec<Condition>),
}

/// The way to a value in a payload, such as `a.b[0].c`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Field(pub Vec<Selector>);

/// As a condition writes it.
impl Display for Field {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const RESERVED: [&str; 7] = ["and", "or", "not", "true", "false", "now", "retained"];
        let is_word = |name: &str| {
            name.starts_with(|c: char| c.is_alphabetic() || c == '_')
                && name.chars().all(|c| c.is_alphanumeric() || c == '_')
                && !RESERVED.iter().any(|word| word.eq_ignore_ascii_case(name))
        };
        self.0.iter().enumerate().try_for_each(|(position, selector)| {
            let dot = if position > 0 { "." } else { "" };
            match selector {
                Selector::Index(index) => write!(f, "[{index}]"),
                Selector::Member(name) if is_word(name) => write!(f, "{dot}{name}"),
                Selector::Member(name) => write!(f, "{dot}`{name}`"),
            }
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Selector {
    Member(String),
    Index(usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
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

    #[inline]
    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }
}

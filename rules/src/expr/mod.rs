//! Expressions: the one tree and the one evaluator for conditions on topics and for derived
//! conditions. The two differ only in their leaves, which are fields or the names of values.

mod attribute;
mod evaluate;
mod value;

pub use evaluate::Inputs;
pub use value::Value;

use crate::condition::Comparison;
use crate::term::Arithmetic;

/// An expression whose inputs are leaves of the type `L`.
#[derive(Debug, Clone)]
pub enum Expr<L> {
    /// A literal.
    Constant(Value<'static>),
    /// An input.
    Leaf(L),
    /// An arithmetic operation on a left and a right operand.
    Arithmetic(Arithmetic, Box<[Expr<L>; 2]>),
    /// A comparison of a left and a right operand.
    Compare(Comparison, Box<[Expr<L>; 2]>),
    /// `not a`
    Not(Box<Expr<L>>),
    /// `a and b and …`
    And(Vec<Expr<L>>),
    /// `a or b or …`
    Or(Vec<Expr<L>>),
}

impl<L> Expr<L> {
    /// Replaces each leaf with an expression, from left to right.
    pub fn map<M>(&self, replace: &mut dyn FnMut(&L) -> Expr<M>) -> Expr<M> {
        if let Expr::Leaf(leaf) = self {
            return replace(leaf);
        }
        let mut map = |operand: &Expr<L>| operand.map(replace);
        match self {
            Expr::Constant(value) => Expr::Constant(value.clone()),
            Expr::Leaf(_) => map(self),
            Expr::Arithmetic(operator, pair) => {
                Expr::Arithmetic(*operator, Box::new(pair.each_ref().map(map)))
            }
            Expr::Compare(comparison, pair) => {
                Expr::Compare(*comparison, Box::new(pair.each_ref().map(map)))
            }
            Expr::Not(operand) => Expr::Not(Box::new(map(operand))),
            Expr::And(all) => Expr::And(all.iter().map(map).collect()),
            Expr::Or(any) => Expr::Or(any.iter().map(map).collect()),
        }
    }

    /// The expressions directly inside this one, from left to right.
    pub fn operands(&self) -> &[Expr<L>] {
        match self {
            Expr::Constant(_) | Expr::Leaf(_) => &[],
            Expr::Arithmetic(_, pair) | Expr::Compare(_, pair) => &pair[..],
            Expr::Not(operand) => std::slice::from_ref(operand),
            Expr::And(operands) | Expr::Or(operands) => operands,
        }
    }

    /// All leaves, from left to right.
    pub fn leaves(&self) -> Vec<&L> {
        match self {
            Expr::Leaf(leaf) => vec![leaf],
            _ => self.operands().iter().flat_map(Expr::leaves).collect(),
        }
    }
}

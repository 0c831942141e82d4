//! Expressions: the one tree and the one evaluator for conditions on topics and for derived
//! conditions. The two differ only in their leaves, which are fields or the names of values.

mod attribute;
mod display;
mod evaluate;
mod function;
mod message;
mod numeric;
pub(crate) mod signatures;
mod text;
mod value;

pub use evaluate::Inputs;
pub use function::ScalarFunction;
pub use message::{MessageExpr, MessageOperand, Reduction, Selection, SelectionStep};
pub use text::Pattern;
pub use value::Value;

use crate::condition::Comparison;
use crate::term::Arithmetic;

/// An expression whose inputs are leaves of the type `L`.
#[derive(Debug, Clone, PartialEq)]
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
    /// A function, or one of the operators `mod`, `&` and `in`, with its arguments.
    Call(ScalarFunction, Vec<Expr<L>>),
    /// `matches(text, "pattern")`
    Matches(Box<Expr<L>>, Pattern),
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
            Expr::Call(function, args) => Expr::Call(*function, args.iter().map(map).collect()),
            Expr::Matches(text, pattern) => Expr::Matches(Box::new(map(text)), pattern.clone()),
        }
    }

    /// The expressions directly inside this one, from left to right.
    pub fn operands(&self) -> &[Expr<L>] {
        match self {
            Expr::Constant(_) | Expr::Leaf(_) => &[],
            Expr::Arithmetic(_, pair) | Expr::Compare(_, pair) => &pair[..],
            Expr::Not(operand) | Expr::Matches(operand, _) => std::slice::from_ref(operand),
            Expr::And(operands) | Expr::Or(operands) | Expr::Call(_, operands) => operands,
        }
    }

    /// Whether there are no leaves.
    pub fn is_constant(&self) -> bool {
        !matches!(self, Expr::Leaf(_)) && self.operands().iter().all(Expr::is_constant)
    }

    /// Whether the value is true or false, whatever the leaves are.
    pub fn gives_truth(&self) -> bool {
        match self {
            Expr::Compare(..) | Expr::Not(_) | Expr::And(_) | Expr::Or(_) | Expr::Matches(..) => {
                true
            }
            Expr::Constant(value) => matches!(value, Value::Bool(_)),
            Expr::Call(function, _) => function.gives_truth(),
            Expr::Leaf(_) | Expr::Arithmetic(..) => false,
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

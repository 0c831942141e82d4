//! Type inference for the lints: what an expression gives, as far as the rules alone show it.

use std::fmt::Display;

use foldhash::HashSet;

use super::Linter;
use crate::declaration::UnitId;
use crate::expr::{Expr, MessageOperand, Reduction, ScalarFunction, Value};
use crate::syntax::ast::{Declaration, DeclarationKind, DerivedOperand, ValueSource};
use crate::term::Number;
use crate::window::WindowFunction;

/// What an expression gives whenever it is known.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Type {
    Truth,
    /// A number from 0 to 1: the share of time that a state held.
    Share,
    /// A number that need not be 0 or 1.
    Number,
    /// A text that spells neither a number nor a boolean.
    Text,
    /// It depends on the messages.
    Any,
}

impl Type {
    pub(super) fn of_constant(value: &Value<'_>) -> Type {
        match value {
            Value::Bool(_) => Type::Truth,
            _ if value.as_bool().is_some() => Type::Any,
            _ if value.as_number().is_some() => Type::Number,
            Value::Number(_) | Value::Text(_) => Type::Text,
        }
    }
}

/// The types of the declarations, by their indexes.
pub(super) struct Types {
    pub of_declarations: Vec<Type>,
    /// The values of any type that a default or a comparison shows to be quantities.
    pub quantities: HashSet<usize>,
}

/// Infers the types of expressions in one unit.
#[derive(Clone, Copy)]
pub(super) struct Inference<'a> {
    pub linter: &'a Linter<'a>,
    pub types: &'a Types,
    pub unit: UnitId,
}

/// A leaf of either kind of expression.
pub(super) trait Operand: Display + Sized {
    fn type_in(&self, inference: Inference<'_>) -> Type;

    /// The same leaf, if it is in a derived expression.
    fn as_derived(&self) -> Option<&DerivedOperand>;

    /// The expressions inside the leaf.
    fn inner(&self) -> Vec<&Expr<Self>>;
}

impl Operand for MessageOperand {
    fn type_in(&self, _: Inference<'_>) -> Type {
        let MessageOperand::Selection(selection) = self else { return Type::Any };
        match selection.reduction {
            Reduction::Has => Type::Truth,
            Reduction::Count | Reduction::Sum | Reduction::Average => Type::Number,
            Reduction::First | Reduction::Min | Reduction::Max => Type::Any,
        }
    }

    fn as_derived(&self) -> Option<&DerivedOperand> {
        None
    }

    fn inner(&self) -> Vec<&Expr<Self>> {
        let MessageOperand::Selection(selection) = self else { return Vec::new() };
        selection.steps.iter().filter_map(|step| step.condition.as_ref()).collect()
    }
}

impl Operand for DerivedOperand {
    fn type_in(&self, inference: Inference<'_>) -> Type {
        let of_name = |name: &str| {
            let index = inference.linter.declaration(inference.unit, name)?;
            Some(inference.types.of_declarations[index])
        };
        match self {
            DerivedOperand::Name { name, literal } => {
                of_name(&name.text).or(literal.as_ref().map(Type::of_constant)).unwrap_or(Type::Any)
            }
            DerivedOperand::Previous(name) => of_name(&name.text).unwrap_or(Type::Any),
            DerivedOperand::Window(call) => {
                match (call.spec.function, inference.type_of(&call.input)) {
                    (WindowFunction::Unchanged, _) => Type::Truth,
                    (WindowFunction::Average, Type::Truth | Type::Share) => Type::Share,
                    (
                        WindowFunction::Average
                        | WindowFunction::StandardDeviation
                        | WindowFunction::Count,
                        _,
                    ) => Type::Number,
                    (WindowFunction::Min | WindowFunction::Max | WindowFunction::Ago, input) => {
                        input
                    }
                }
            }
        }
    }

    fn as_derived(&self) -> Option<&DerivedOperand> {
        Some(self)
    }

    fn inner(&self) -> Vec<&Expr<Self>> {
        let DerivedOperand::Window(call) = self else { return Vec::new() };
        vec![&call.input]
    }
}

impl Inference<'_> {
    pub(super) fn type_of<L: Operand>(self, expr: &Expr<L>) -> Type {
        use ScalarFunction as F;
        let has = |wanted: &[Type]| {
            expr.operands().iter().any(|operand| wanted.contains(&self.type_of(operand)))
        };
        match expr {
            Expr::Constant(value) => Type::of_constant(value),
            Expr::Leaf(leaf) => leaf.type_in(self),
            _ if expr.gives_truth() => Type::Truth,
            // `1 - running`, `count mod 2` and `word & 1` may always be 0 or 1.
            Expr::Arithmetic(..) if has(&[Type::Truth]) => Type::Any,
            Expr::Call(F::Modulo, args) if is_integer(&args[1], 2) => Type::Any,
            Expr::Call(F::BitAnd, args) if is_integer(&args[1], 1) => Type::Any,
            Expr::Arithmetic(..)
            | Expr::Call(F::Abs | F::Sqrt | F::Pow | F::Modulo | F::BitAnd, _) => Type::Number,
            Expr::Call(F::Round | F::Floor | F::Ceil | F::Min | F::Max, _)
                if has(&[Type::Number]) =>
            {
                Type::Number
            }
            _ => Type::Any,
        }
    }

    /// The index of the declaration that the expression names, if it is only a name.
    pub(super) fn named<L: Operand>(self, expr: &Expr<L>) -> Option<usize> {
        let Expr::Leaf(leaf) = expr else { return None };
        let DerivedOperand::Name { name, .. } = leaf.as_derived()? else { return None };
        self.linter.declaration(self.unit, &name.text)
    }
}

fn is_integer<L>(expr: &Expr<L>, wanted: i32) -> bool {
    matches!(expr, Expr::Constant(value) if *value == Value::Number(Number::Int(wanted.into())))
}

impl Linter<'_> {
    /// Infers the type of each declaration. Comparisons are left for the caller to add.
    pub(super) fn types(&self) -> Types {
        let of_declarations = vec![Type::Truth; self.syntax.declarations.len()];
        let mut types = Types { of_declarations, quantities: HashSet::default() };
        for (index, Declaration { unit, kind, .. }) in self.in_dependency_order() {
            let DeclarationKind::Value { source, default } = kind else { continue };
            let inference = Inference { linter: self, types: &types, unit: *unit };
            let computed = match source {
                ValueSource::Topic { expr, .. } => inference.type_of(expr),
                ValueSource::Derived { expr, .. } => inference.type_of(expr),
                ValueSource::Table(_) => Type::Any,
            };
            let default = default.as_ref().map(Type::of_constant);
            let fits = default.is_none_or(|default| default == computed || default == Type::Any);
            types.of_declarations[index] = if fits { computed } else { Type::Any };
            if default == Some(Type::Number) {
                types.quantities.insert(index);
            }
        }
        types
    }
}

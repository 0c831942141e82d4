//! Finds the columns whose cells the declarations use as numbers, through `value … from`.

use foldhash::{HashMap, HashSet};

use crate::declaration::{GLOBAL, UnitId};
use crate::expr::{Expr, ScalarFunction, Value};
use crate::syntax::ast::{
    Anomaly, AnomalyTrigger, DeclarationKind, DerivedOperand, Syntax, ValueSource,
};

type DerivedExpr = Expr<DerivedOperand>;

/// The names of the columns that are used as numbers.
pub(super) fn numeric_columns(syntax: &Syntax) -> HashSet<&str> {
    let mut values = HashMap::default();
    let mut uses = Vec::new();
    for declaration in &syntax.declarations {
        let unit = declaration.unit;
        match &declaration.kind {
            DeclarationKind::Value { source, .. } => {
                values.insert((unit, declaration.name.text.as_str()), Some(source));
                if let ValueSource::Derived { expr, .. } = source {
                    collect_uses(unit, expr, &mut uses);
                }
            }
            DeclarationKind::Derived(condition)
            | DeclarationKind::Anomaly(Anomaly {
                trigger: AnomalyTrigger::Derived(condition),
                ..
            }) => {
                for expr in [&condition.when].into_iter().chain(&condition.until) {
                    collect_uses(unit, expr, &mut uses);
                }
            }
            DeclarationKind::Event { .. }
            | DeclarationKind::State { .. }
            | DeclarationKind::Context { .. }
            | DeclarationKind::Scheduled { .. }
            | DeclarationKind::Script(_)
            | DeclarationKind::Chain { .. }
            | DeclarationKind::Covers { .. }
            | DeclarationKind::Anomaly(_)
            | DeclarationKind::UnparsedSignal => {}
        }
    }
    let mut columns = HashSet::default();
    while let Some((unit, expr)) = uses.pop() {
        let Expr::Leaf(DerivedOperand::Name { name, .. } | DerivedOperand::Previous(name)) = expr
        else {
            continue;
        };
        let name = name.text.as_str();
        let owner = if values.contains_key(&(unit, name)) { unit } else { GLOBAL };
        // Each value is followed once, so a cycle ends too.
        let Some(source) = values.get_mut(&(owner, name)).and_then(Option::take) else {
            continue;
        };
        match source {
            ValueSource::Table(column) => {
                columns.insert(column.text.as_str());
            }
            ValueSource::Derived { expr, .. } => uses.push((owner, expr)),
            ValueSource::Topic { .. } => {}
        }
    }
    columns
}

/// Adds the parts of an expression that must be numbers.
fn collect_uses<'a>(
    unit: UnitId,
    expr: &'a DerivedExpr,
    uses: &mut Vec<(UnitId, &'a DerivedExpr)>,
) {
    if let Expr::Leaf(DerivedOperand::Window(call)) = expr {
        uses.push((unit, &call.input));
        collect_uses(unit, &call.input, uses);
    }
    let takes_numbers = takes_numbers(expr);
    for operand in expr.operands() {
        if takes_numbers {
            uses.push((unit, operand));
        }
        collect_uses(unit, operand, uses);
    }
}

/// A test for equality works on names too, so it counts only if one side is plainly a number.
fn takes_numbers(expr: &DerivedExpr) -> bool {
    use ScalarFunction as F;
    let is_text = |side: &DerivedExpr| matches!(side, Expr::Constant(Value::Text(_)));
    let is_number = |side: &DerivedExpr| {
        matches!(side, Expr::Constant(Value::Number(_)) | Expr::Arithmetic(..))
    };
    match expr {
        Expr::Arithmetic(..) => true,
        Expr::Compare(comparison, pair) if comparison.is_equality() => pair.iter().any(is_number),
        Expr::Compare(_, pair) => !pair.iter().any(is_text),
        Expr::Call(function, args) => match function {
            F::Abs | F::Round | F::Floor | F::Ceil | F::Sqrt | F::Pow | F::Min | F::Max => true,
            F::Modulo | F::Bit | F::BitAnd => true,
            F::InRange => !args.iter().any(is_text),
            F::InSet => args.iter().any(is_number) && !args.iter().any(is_text),
            F::Contains | F::StartsWith | F::EndsWith | F::Lower | F::Number | F::Split => false,
            F::Has => false,
        },
        Expr::Constant(_) | Expr::Leaf(_) | Expr::Matches(..) => false,
        Expr::Not(_) | Expr::And(_) | Expr::Or(_) => false,
    }
}

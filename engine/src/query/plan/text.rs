//! Pretty-printing of literals, stages and templates, for `query --explain`.
//!
//! In every function, `names` holds the name of each variable.

use knomes_rules::{
    Aggregation, Arithmetic, Comparison, Expression, Function, Logic, PredicateId, Shape, Term,
};

use super::literal::{FlatBody, FlatKind, FlatLiteral, VariableIds};
use super::order::AccessPath;
use super::template::Stage;

fn joined<T>(items: impl IntoIterator<Item = T>, text: impl Fn(T) -> String) -> String {
    items.into_iter().map(text).collect::<Vec<_>>().join(", ")
}

fn term(shown: &Term, names: &[String]) -> String {
    match shown {
        Term::Var(variable) => names[*variable as usize].clone(),
        Term::Compound(compound) if !shown.is_ground() => {
            match (&compound.shape, &compound.args[..]) {
                (Shape::Named(name), args) => goal(name, args, names),
                (Shape::OpenList, [items @ .., rest]) => {
                    format!("[{} | {}]", joined(items, |item| term(item, names)), term(rest, names))
                }
                (_, items) => format!("[{}]", joined(items, |item| term(item, names))),
            }
        }
        _ => shown.to_string(),
    }
}

fn goal(name: &Term, args: &[Term], names: &[String]) -> String {
    format!("{name}({})", joined(args, |arg| term(arg, names)))
}

fn expression(shown: &Expression, names: &[String]) -> String {
    let (function, operands) = match shown {
        Expression::Term(shown) => return term(shown, names),
        Expression::Apply(function, operands) => (function, operands),
    };
    let symbol = match function {
        Function::Arithmetic(Arithmetic::Add) => "+",
        Function::Arithmetic(Arithmetic::Subtract) => "-",
        Function::Arithmetic(Arithmetic::Multiply) => "*",
        Function::Arithmetic(Arithmetic::Divide) => "/",
        Function::Quotient => "//",
        Function::Modulo => "mod",
        Function::Negate | Function::Abs | Function::Round | Function::Min | Function::Max => {
            let name = format!("{function:?}").to_lowercase();
            return format!("{name}({})", joined(operands, |operand| expression(operand, names)));
        }
    };
    format!("({} {symbol} {})", expression(&operands[0], names), expression(&operands[1], names))
}

/// A literal, nearly as the user would write it.
pub(super) fn literal(shown: &FlatLiteral, names: &[String]) -> String {
    let body = |literals: &[FlatLiteral]| joined(literals, |inner| literal(inner, names));
    match &shown.kind {
        FlatKind::Facts(edge) => goal(&edge.name, &edge.args, names),
        FlatKind::Call { name, args, .. } => goal(name, args, names),
        FlatKind::Unify(left, right) => format!("{} = {}", term(left, names), term(right, names)),
        FlatKind::Compare(comparison, left, right) => {
            let symbol = match comparison {
                Comparison::Equal => "==",
                Comparison::NotEqual => "!=",
                Comparison::Less => "<",
                Comparison::AtMost => "<=",
                Comparison::Greater => ">",
                Comparison::AtLeast => ">=",
            };
            format!("{} {symbol} {}", expression(left, names), expression(right, names))
        }
        FlatKind::Is(result, value) => {
            format!("{} is {}", term(result, names), expression(value, names))
        }
        FlatKind::Member(item, list) => {
            format!("member({}, {})", term(item, names), term(list, names))
        }
        FlatKind::Not(inner) => format!("not ({})", body(inner)),
        FlatKind::Aggregate(aggregate) if aggregate.function == Aggregation::Count => {
            format!("the count of ({})", body(&aggregate.body))
        }
        FlatKind::Aggregate(aggregate) => {
            let function = format!("{:?}", aggregate.function).to_lowercase();
            format!(
                "the {function} of {} over ({})",
                expression(&aggregate.value, names),
                body(&aggregate.body)
            )
        }
    }
}

/// What the step of a stage does.
pub(super) fn stage(stage: &Stage<'_, '_>, names: &[String]) -> String {
    let all = joined(stage.choice.literals(), |shown| literal(shown, names));
    match (&stage.choice.literal.kind, &stage.choice.access) {
        (_, AccessPath::Columns(_)) => format!("search the columns of {all}"),
        (FlatKind::Facts(_), _) if stage.choice.literal.variables.is_subset(&stage.bound) => {
            format!("check the back edge {all}")
        }
        (FlatKind::Facts(edge), AccessPath::Vertex(column)) => {
            format!("at {}, follow {all}", term(&edge.args[*column], names))
        }
        (FlatKind::Call { .. }, _) => format!("call {all}"),
        _ => all,
    }
}

/// What the step of a tail call does.
pub(super) fn tail_call(stage: &Stage<'_, '_>, names: &[String]) -> String {
    format!("go on with {}", literal(stage.choice.literal, names))
}

/// A list of the variables' names.
pub(super) fn variables(shown: &VariableIds, names: &[String]) -> String {
    if shown.is_empty() {
        "nothing".into()
    } else {
        joined(shown, |variable| names[*variable as usize].clone())
    }
}

/// The title of a branch's template.
pub(super) fn branch(key: &VariableIds, names: &[String]) -> String {
    format!("a branch that runs beside the rest, given {}", variables(key, names))
}

/// The title of a clause's template. A given argument is marked with `+`, and any other with `-`.
pub(super) fn template(
    logic: &Logic,
    predicate: PredicateId,
    body: &FlatBody,
    given: &[bool],
) -> String {
    let predicate = &logic.predicates[predicate];
    let place = body.origin.map_or("its facts", |(_, rule)| &predicate.rules[rule].location);
    let args = joined(body.head.iter().zip(given), |(arg, is_given)| {
        let mode = if *is_given { "+" } else { "-" };
        format!("{mode}{}", term(arg, &body.names))
    });
    format!("{}({args}), from {place}", predicate.name)
}

//! Steps in words, for `query --explain`.

use knomes_rules::{
    Arithmetic, Comparison, Expression, Fold, Function, Logic, PredicateId, Shape, Term,
};

use super::literal::{Body, Kind, Literal, Variables};
use super::order::Access;
use super::template::Stop;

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
        named => {
            return format!(
                "{}({})",
                format!("{named:?}").to_lowercase(),
                joined(operands, |operand| expression(operand, names))
            );
        }
    };
    format!("({} {symbol} {})", expression(&operands[0], names), expression(&operands[1], names))
}

pub(super) fn literal(shown: &Literal, names: &[String]) -> String {
    let body = |literals: &[Literal]| joined(literals, |inner| literal(inner, names));
    match &shown.kind {
        Kind::Facts(edge) => goal(&edge.name, &edge.args, names),
        Kind::Call { name, args, .. } => goal(name, args, names),
        Kind::Unify(left, right) => format!("{} = {}", term(left, names), term(right, names)),
        Kind::Compare(comparison, left, right) => {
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
        Kind::Is(result, value) => {
            format!("{} is {}", term(result, names), expression(value, names))
        }
        Kind::Member(item, list) => format!("member({}, {})", term(item, names), term(list, names)),
        Kind::Not(inner) => format!("not ({})", body(inner)),
        Kind::Aggregate(aggregate) if aggregate.fold == Fold::Count => {
            format!("the count of ({})", body(&aggregate.body))
        }
        Kind::Aggregate(aggregate) => {
            let fold = format!("{:?}", aggregate.fold).to_lowercase();
            format!(
                "the {fold} of {} over ({})",
                expression(&aggregate.value, names),
                body(&aggregate.body)
            )
        }
    }
}

pub(super) fn stop(stop: &Stop<'_, '_>, names: &[String]) -> String {
    let all = joined(stop.choice.literals(), |shown| literal(shown, names));
    match (&stop.choice.literal.kind, &stop.choice.access) {
        (_, Access::Columns(_)) => format!("search the columns of {all}"),
        (Kind::Facts(_), _) if stop.choice.literal.variables.is_subset(&stop.bound) => {
            format!("check the back edge {all}")
        }
        (Kind::Facts(edge), Access::At(column)) => {
            format!("at {}, follow {all}", term(&edge.args[*column], names))
        }
        (Kind::Call { .. }, _) => format!("call {all}"),
        _ => all,
    }
}

pub(super) fn onward(stop: &Stop<'_, '_>, names: &[String]) -> String {
    format!("go on with {}", literal(stop.choice.literal, names))
}

pub(super) fn variables(shown: &Variables, names: &[String]) -> String {
    if shown.is_empty() {
        "nothing".into()
    } else {
        joined(shown, |variable| names[*variable as usize].clone())
    }
}

pub(super) fn branch(key: &Variables, names: &[String]) -> String {
    format!("a branch that runs beside the rest, given {}", variables(key, names))
}

pub(super) fn template(
    logic: &Logic,
    predicate: PredicateId,
    body: &Body,
    given: &[bool],
) -> String {
    let predicate = &logic.predicates[predicate];
    let place = body.origin.map_or("its facts", |(_, rule)| &predicate.rules[rule].location);
    let args = body.head.iter().zip(given).map(|(arg, given)| {
        format!("{}{}", if *given { "+" } else { "-" }, term(arg, &body.names))
    });
    format!("{}({}), from {place}", predicate.name, joined(args, |arg| arg))
}

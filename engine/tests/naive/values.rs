//! The reference monitor's values, and its evaluator of derived expressions.

use knomes_decode::Origin;

use super::{GLOBAL, Id, Naive, Timer, test};
use crate::model::{Datum, Expr, Form, Message, Operator, Reading, Signal, Source};

/// In arithmetic, a state is 1 or 0.
pub(super) fn number(datum: Datum) -> f64 {
    match datum {
        Datum::Bool(truth) => f64::from(u8::from(truth)),
        Datum::Number(number) => number,
        Datum::Text(_) => unreachable!("no text is used as a number"),
    }
}

fn read(reading: &Reading, message: &Message) -> Option<Datum> {
    let field = |index: usize| message.fields[index].map(f64::from);
    Some(match reading {
        Reading::Field(index) => Datum::Number(field(*index)?),
        Reading::Difference => Datum::Number(field(0)? - field(1)?),
        Reading::Id => Datum::Text(message.id?),
        Reading::Test(condition) => Datum::Bool(test(condition, message)?),
    })
}

fn apply(operator: Operator, left: Option<Datum>, right: Option<Datum>) -> Option<Datum> {
    let deciding = Some(Datum::Bool(operator == Operator::Or));
    if matches!(operator, Operator::And | Operator::Or) && [left, right].contains(&deciding) {
        return deciding;
    }
    let left = left?;
    let right = right?;
    Some(match operator {
        Operator::And | Operator::Or => left,
        Operator::Add => Datum::Number(number(left) + number(right)),
        Operator::Subtract => Datum::Number(number(left) - number(right)),
        Operator::Multiply => Datum::Number(number(left) * number(right)),
        Operator::Divide if number(right) == 0.0 => return None,
        Operator::Divide => Datum::Number(number(left) / number(right)),
        Operator::Equal => Datum::Bool(left == right),
        Operator::NotEqual => Datum::Bool(left != right),
        Operator::Less => Datum::Bool(number(left) < number(right)),
        Operator::AtLeast => Datum::Bool(number(left) >= number(right)),
    })
}

impl Naive<'_> {
    pub(super) fn value(&self, id: Id, name: &str) -> Option<Datum> {
        *[id, GLOBAL].iter().find_map(|id| self.instances[id].values.get(name))?
    }

    pub(super) fn initialise_value(
        &mut self,
        id: Id,
        name: &str,
        source: &Source,
        default: Option<Datum>,
    ) {
        let value = match source {
            Source::Topic { .. } => default,
            Source::Derived { .. } => None,
            Source::Table(column) => {
                let cell = column.iter().find(|(key, _)| *key == id.1);
                cell.map(|(_, cell)| Datum::Number(f64::from(*cell))).or(default)
            }
        };
        self.instance(id).values.insert(name.into(), value);
    }

    /// `message` is `None` unless it matches the value's topic.
    pub(super) fn update_value(
        &mut self,
        id: Id,
        index: usize,
        source: &Source,
        default: Option<Datum>,
        message: Option<&Message>,
    ) {
        let name = &self.unit(id).declared[index].0;
        match source {
            Source::Topic { reading, expiry, .. } => {
                let Some(message) = message else { return };
                let Some(sample) = read(reading, message) else { return };
                let is_first = !self.instances[&id].samples.contains_key(name);
                match message.origin {
                    Origin::Live => {}
                    Origin::Retained => self.count("retained sample"),
                    Origin::Recalled if is_first => self.count("recalled sample"),
                    Origin::Recalled => return self.count("recalled sample ignored"),
                }
                self.add_sample(id, name, sample);
                self.sampled.insert(name.clone());
                if let Some(seconds) = expiry {
                    self.restart_timer(id, Timer::Expiry(id.0, index), *seconds);
                }
            }
            Source::Derived { list, expr } => {
                let result = if self.all_hold(id, list) { self.evaluate(id, expr) } else { None };
                let last =
                    self.instances[&id].samples.get(name).and_then(|all| all.last()).copied();
                if let Some(sample) = result
                    && !self.is_provisional(id)
                    && (result != last || self.has_new_sample(expr))
                {
                    self.add_sample(id, name, sample);
                }
                self.instance(id).values.insert(name.clone(), result.or(default));
            }
            Source::Table(_) => {}
        }
    }

    fn add_sample(&mut self, id: Id, name: &str, sample: Datum) {
        self.instance(id).values.insert(name.into(), Some(sample));
        self.instance(id).samples.entry(name.into()).or_default().push(sample);
    }

    /// Whether this message gave a sample to a value that the expression is computed from.
    fn has_new_sample(&self, expr: &Expr) -> bool {
        expr.nested_inputs().into_iter().filter_map(Expr::name).any(|name| match self.form(name) {
            Some(Form::Value { source: Source::Derived { expr, .. }, .. }) => {
                self.has_new_sample(expr)
            }
            _ => self.sampled.contains(name),
        })
    }

    pub(super) fn expire(&mut self, id: Id, index: usize) {
        let (name, Form::Value { default, .. }) = &self.unit(id).declared[index] else {
            unreachable!()
        };
        self.count(if default.is_some() { "expiry to a default" } else { "expiry" });
        self.instance(id).values.insert(name.clone(), *default);
    }

    /// Whether any input of these expressions differs from the last call for `reader`.
    pub(super) fn inputs_have_changed(&mut self, id: Id, reader: &str, exprs: &[&Expr]) -> bool {
        let inputs = exprs.iter().flat_map(|expr| expr.inputs());
        let now: Vec<_> = inputs
            .map(|input| match input {
                Expr::Has(name) | Expr::Given(Signal { name, .. }) => self.value(id, name),
                _ => self.evaluate(id, input),
            })
            .collect();
        self.instance(id).inputs.insert(reader.into(), now.clone()) != Some(now)
    }

    pub(super) fn evaluate_truth(&self, id: Id, expr: &Expr) -> Option<bool> {
        self.evaluate(id, expr).map(|datum| datum == Datum::Bool(true))
    }

    pub(super) fn evaluate(&self, id: Id, expr: &Expr) -> Option<Datum> {
        match expr {
            Expr::Constant(datum) => Some(*datum),
            Expr::Name(name) => self.value(id, name),
            Expr::Given(signal) => Some(Datum::Bool(self.signals.contains(signal))),
            Expr::Has(name) => Some(Datum::Bool(self.value(id, name).is_some())),
            Expr::Previous(name) => {
                let samples =
                    [id, GLOBAL].iter().find_map(|id| self.instances[id].samples.get(name))?;
                samples.iter().rev().nth(1).copied()
            }
            Expr::Not(operand) => Some(Datum::Bool(!self.evaluate_truth(id, operand)?)),
            Expr::Abs(operand) => Some(Datum::Number(number(self.evaluate(id, operand)?).abs())),
            Expr::Binary(operator, pair) => {
                apply(*operator, self.evaluate(id, &pair[0]), self.evaluate(id, &pair[1]))
            }
            Expr::Window(window) => self.value(id, &window.to_string()),
        }
    }
}

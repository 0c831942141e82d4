//! The lint for `in not S`, where S is unknown until a message comes that may never be sent.

use std::borrow::Cow;

use foldhash::HashSet;

use super::Linter;
use super::unused::mentions;
use crate::declaration::UnitId;
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, Inputs, Value};
use crate::syntax::ast::{
    Anomaly, AnomalyTrigger, Declaration, DeclarationKind, DerivedOperand, Signal, ValueSource,
};

/// What a state or a value is before the first message.
#[derive(Clone, PartialEq)]
enum Initial {
    Known(Value<'static>),
    /// It waits for the topic of the declaration with this index.
    Unheard(usize),
    /// It depends on something other than a message, such as the time or a table.
    Undecided,
}

/// Reads the names of a unit as they are before the first message.
#[derive(Clone, Copy)]
struct InitialInputs<'a> {
    linter: &'a Linter<'a>,
    initial: &'a [Initial],
    unit: UnitId,
}

impl<'a> InitialInputs<'a> {
    fn of_name(self, leaf: &DerivedOperand) -> Option<&'a Initial> {
        let DerivedOperand::Name { name, .. } = leaf else { return None };
        Some(&self.initial[self.linter.declaration(self.unit, &name.text)?])
    }

    fn evaluate(self, expr: &'a Expr<DerivedOperand>) -> Initial {
        if let Some(value) = expr.value(self) {
            return Initial::Known(value.into_owned().into_static());
        }
        let mut read = expr.leaves().into_iter().filter_map(|leaf| self.of_name(leaf));
        read.find(|initial| matches!(initial, Initial::Unheard(_)))
            .cloned()
            .unwrap_or(Initial::Undecided)
    }
}

impl<'a> Inputs<'a, DerivedOperand> for InitialInputs<'a> {
    const BOOLEANS_ARE_NUMBERS: bool = true;

    fn read(self, leaf: &'a DerivedOperand) -> Option<Cow<'a, Value<'a>>> {
        match (self.of_name(leaf), leaf) {
            (Some(Initial::Known(value)), _) => Some(Cow::Borrowed(value)),
            (None, DerivedOperand::Name { literal, .. }) => literal.as_ref().map(Cow::Borrowed),
            _ => None,
        }
    }
}

impl Linter<'_> {
    pub(super) fn unheard_states(&mut self) {
        let initial = self.initial_values();
        // One `default` mends all uses of a state, so only the first is reported.
        let mut reported = HashSet::default();
        for user in &self.syntax.declarations {
            for signal in in_list(&user.kind).iter().filter(|signal| signal.negated) {
                let Some(state) = self.declaration(user.unit, &signal.name.text) else { continue };
                if let Initial::Unheard(cause) = initial[state]
                    && !reported.contains(&cause)
                    && !self.waits_for(user, state, &initial)
                {
                    reported.insert(cause);
                    self.warnings.push(unheard(signal, user, &self.syntax.declarations[cause]));
                }
            }
        }
    }

    fn initial_values(&self) -> Vec<Initial> {
        let mut initial = vec![Initial::Undecided; self.syntax.declarations.len()];
        for (index, Declaration { unit, kind, .. }) in self.in_dependency_order() {
            let inputs = InitialInputs { linter: self, initial: &initial, unit: *unit };
            initial[index] = match kind {
                DeclarationKind::State { default: Some(truth), .. } => {
                    Initial::Known(Value::Bool(*truth))
                }
                DeclarationKind::Value { default: Some(value), .. } => {
                    Initial::Known(value.clone())
                }
                DeclarationKind::Context { .. } => Initial::Known(Value::Bool(false)),
                DeclarationKind::Derived(condition)
                | DeclarationKind::Anomaly(Anomaly {
                    trigger: AnomalyTrigger::Derived(condition),
                    ..
                }) => inputs.evaluate(&condition.when),
                DeclarationKind::Value { source: ValueSource::Derived { expr, .. }, .. } => {
                    inputs.evaluate(expr)
                }
                _ if kind.source().is_some() => Initial::Unheard(index),
                _ => Initial::Undecided,
            };
        }
        initial
    }

    /// Whether the declaration needs the missing message anyway: it is a script with the state in a
    /// step, or it reads the missing value in another way too.
    fn waits_for(&self, user: &Declaration, state: usize, initial: &[Initial]) -> bool {
        if let DeclarationKind::Script(script) = &user.kind {
            let mut steps = script.steps.iter().flat_map(|step| &step.signals);
            return steps.any(|step| self.declaration(user.unit, &step.name.text) == Some(state));
        }
        let used = mentions(&user.kind).into_iter();
        used.filter_map(|name| self.declaration(user.unit, name)).any(|used| {
            self.syntax.declarations[used].kind.is_value() && initial[used] == initial[state]
        })
    }
}

fn unheard(signal: &Signal, user: &Declaration, cause: &Declaration) -> Diagnostic {
    let name = &cause.name.text;
    let message = format!(
        "`not {}` does not hold until `{name}` is first heard, so `{}` is off until then",
        signal.name.text, user.name.text
    );
    let hint = match cause.kind {
        DeclarationKind::Value { .. } => {
            format!("add `default` to `{name}`, with what it is until then")
        }
        DeclarationKind::Anomaly(_) => {
            format!("move the condition of `{name}` to a state with `default false`")
        }
        _ => format!("add `default false` to `{name}`, or `default true` if it starts that way"),
    };
    Diagnostic::warning(signal.name.span, message)
        .related(cause.name.span, "this has no default")
        .hint(hint)
}

fn in_list(kind: &DeclarationKind) -> &[Signal] {
    match kind {
        DeclarationKind::Value { source: ValueSource::Derived { required, .. }, .. }
        | DeclarationKind::Scheduled { required, .. }
        | DeclarationKind::Context { required, .. }
        | DeclarationKind::Chain { required, .. } => required,
        DeclarationKind::Script(script) => &script.required,
        DeclarationKind::Anomaly(anomaly) => &anomaly.required,
        DeclarationKind::Event { .. }
        | DeclarationKind::State { .. }
        | DeclarationKind::Derived(_)
        | DeclarationKind::Value { .. }
        | DeclarationKind::Covers { .. }
        | DeclarationKind::UnparsedSignal => &[],
    }
}

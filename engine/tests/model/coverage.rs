//! Names the forms of the language that a declaration depends on, so that a test can show that
//! each of them leads to alerts.

use std::collections::BTreeSet;

use super::{Condition, Expr, Form, Model, Source, find};

/// Adds the forms in the declaration that has this name, and in all that it reads.
pub(crate) fn add_forms_behind(model: &Model, name: &str, forms: &mut BTreeSet<&'static str>) {
    let Some((unit, form)) = find(model, name) else { return };
    forms.extend(form.topic().and_then(|topic| topic.filter).and(Some("where")));
    match form {
        Form::Event(..) | Form::Context { .. } => {}
        Form::State { condition, default, .. } => {
            forms.extend(default.and(Some("state with a default")));
            forms.extend(condition.off_delay.and(Some("off-delay on a topic")));
        }
        Form::Derived(Condition { until, off_delay, .. }) => {
            forms.extend(until.as_ref().and(Some("derived until")));
            forms.extend(off_delay.and(Some("derived off-delay")));
        }
        Form::Schedule(_) => forms.extend(["during"]),
        Form::Value { source, default } => {
            forms.extend(default.and(Some("value with a default")));
            forms.insert(match source {
                Source::Topic { .. } => "value on a topic",
                Source::Derived { list, .. } if list.is_empty() => "derived value",
                Source::Derived { .. } => "derived value with a list",
                Source::Table(_) => "value from a table",
            });
        }
    }
    for input in form.exprs().into_iter().flat_map(Expr::nested_inputs) {
        if let Expr::Window(window) = input {
            forms.insert(window.function.name());
            if window.input.inputs().iter().any(|inner| matches!(inner, Expr::Window(_))) {
                forms.insert("nested window");
            }
        }
        let Some(name) = input.name() else { continue };
        match (input, find(model, name)) {
            (Expr::Previous(_), _) => forms.extend(["previous"]),
            (_, Some((0, Form::Value { .. }))) if unit > 0 => {
                forms.extend(["global value in a unit"])
            }
            _ => {}
        }
        add_forms_behind(model, name, forms);
    }
}

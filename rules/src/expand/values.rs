//! Expands values to facts.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Expander, seconds, unknown};
use crate::attachment::Computation;
use crate::declaration::GLOBAL;
use crate::diagnostic::{Diagnostic, closest};
use crate::expr::Value;
use crate::logic::{Logic, Predicate};
use crate::syntax::ast::{DeclarationKind, Name, ValueSource};
use crate::tables::ListenerKind;
use crate::term::Term;

/// A table is a predicate of a key and a cell.
const TABLE_ARITY: usize = 2;

impl Expander<'_> {
    pub(super) fn value(
        &mut self,
        value: &Term,
        source: &ValueSource,
        default: Option<&Value<'_>>,
    ) {
        let initial = Value::to_attribute(default);
        self.fact("is_value", [value]);
        self.fact("value", [value, &initial]);
        if default.is_some() {
            self.fact("default", [value, &initial]);
        }
        self.graph.name(value, &self.current_name().text);
        match source {
            ValueSource::Topic { source, expr, expires_after, .. } => {
                if let Some(after) = expires_after {
                    self.fact("expires_after", [value, &seconds(after)]);
                }
                if default.is_some() || expires_after.is_some() {
                    self.fact("last_sample", [value, &unknown()]);
                }
                self.listen(value, source, ListenerKind::Value { expr: expr.clone() });
            }
            ValueSource::Derived { required, expr, .. } => {
                self.require(value, required);
                let expr = self.expression(value, expr);
                self.fact("computed", [value]);
                self.compute(value, Computation::Value(expr));
            }
            ValueSource::Table(column) => {
                self.fact("computed", [value]);
                let indexed = self.lookup_tables.get(&column.text).cloned();
                match indexed.map_or_else(|| lookup_table(self.user, column).map(Arc::new), Ok) {
                    Ok(table) => {
                        if table.is_empty() && default.is_none() && !self.may_be_unparsed(column) {
                            self.diagnostics.push(empty_column(column));
                        }
                        self.lookup_tables.insert(column.text.clone(), table.clone());
                        self.compute(value, Computation::Lookup(table));
                    }
                    Err(_) if self.may_be_unparsed(column) => {}
                    Err(error) => self.diagnostics.push(*error),
                }
            }
        }
    }

    /// Whether the facts of this column may be missing because of an error that was reported.
    fn may_be_unparsed(&self, column: &Name) -> bool {
        self.user.lacks_a_table
            || self.syntax.has_unparsed_table
            || self.syntax.unparsed_predicates.contains(&column.text)
    }

    /// With values, windows or defaults, an instance that no message creates waits for the messages
    /// of its first instant. Other rules keep the order of alerts that they have always had.
    pub(super) fn late_settling(&mut self) {
        let has_default = |kind: &DeclarationKind| {
            matches!(kind, DeclarationKind::State { default: Some(_), .. })
        };
        let mut kinds = self.syntax.declarations.iter().map(|declaration| &declaration.kind);
        if self.expansion.tables.windows.is_empty()
            && !kinds.any(|kind| kind.is_value() || has_default(kind))
        {
            return;
        }
        for unit in 0..self.expansion.units.len() {
            if unit == GLOBAL || !self.expansion.units[unit].keys.is_empty() {
                self.fact("settles_late", [&self.symbols.unit_vertex(unit)]);
            }
        }
    }

    /// Adds what `previous(V)` needs, for each value that it is applied to.
    pub(super) fn previous_values(&mut self) {
        let mut sources = HashMap::default();
        for value in self.graph.in_dependency_order() {
            if self.graph.has_previous.contains(value) && self.graph.listener(value).is_none() {
                sources.insert(value.clone(), self.graph.sources_of(value, &sources));
            }
        }
        for value in std::mem::take(&mut self.graph.has_previous) {
            self.fact("value", [&Term::named("previous", [value.clone()]), &unknown()]);
            let Some(sources) = sources.get(&value) else { continue };
            self.fact("keeps_samples", [&value]);
            self.fact("last_sample", [&value, &unknown()]);
            for source in sources {
                self.fact("samples_with", [&value, source]);
            }
        }
    }
}

fn empty_column(column: &Name) -> Diagnostic {
    let message =
        format!("the column `{}` has no cell, so this value is always unknown", column.text);
    Diagnostic::warning(column.span, message)
        .hint("fill in the table, or give the value a `default`")
}

/// Indexes the facts `column(Key, Cell)` by the text of their keys.
fn lookup_table(user: &Logic, column: &Name) -> Result<HashMap<String, Term>, Box<Diagnostic>> {
    let error = |message: String| Diagnostic::error(column.span, message);
    let name = &column.text;
    let Some(id) = user.find(&Term::text(name), TABLE_ARITY) else {
        let is_table = |table: &&Predicate| table.arity() == TABLE_ARITY && table.view.is_none();
        let tables = user.predicates.iter().filter(is_table);
        let hint = match closest(name, tables.filter_map(|table| table.name.as_str())) {
            // A term is written with the quotes that its name needs.
            Some(near) => format!("did you mean `{}`?", Term::text(near)),
            None => {
                format!("load one with `facts \"FILE.csv\".`, or write facts `{name}(KEY, X).`")
            }
        };
        let error = error(format!("no table has the column `{name}`")).hint(hint);
        return Err(Box::new(error));
    };
    let predicate = &user.predicates[id];
    if !predicate.rules.is_empty() || predicate.is_attribute || predicate.view.is_some() {
        let error = error(format!("`{name}/{TABLE_ARITY}` is not only facts"))
            .hint("a value reads plain facts; for the keys that have none, give it a `default`");
        return Err(Box::new(error));
    }
    let mut table = HashMap::default();
    for fact in predicate.facts.iter() {
        let key = fact[0].to_plain_string();
        let cell = cell_attribute(&fact[1]);
        if let Some(other) = table.insert(key.clone(), cell.clone())
            && other != cell
        {
            let error = error(format!("`{name}` has both {other} and {cell} for the key `{key}`"))
                .hint("a value needs one fact for each key, so remove the others");
            return Err(Box::new(error));
        }
    }
    Ok(table)
}

/// Converts the second argument of a fact to the form that an attribute holds.
fn cell_attribute(cell: &Term) -> Term {
    let value = match (cell.as_number(), cell.as_str()) {
        (Some(number), _) => Value::Number(number),
        (None, Some("true")) => Value::Bool(true),
        (None, Some("false")) => Value::Bool(false),
        (None, _) => Value::Text(cell.to_plain_string().into()),
    };
    Value::to_attribute(Some(&value))
}

//! Lints about instances and their keys: what mixes devices up, and what names a key in vain.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::Linter;
use crate::declaration::{GLOBAL, UnitId};
use crate::diagnostic::Diagnostics;
use crate::expr::MessageOperand;
use crate::fact_table;
use crate::source::Source;
use crate::syntax::Keyword;
use crate::syntax::ast::{
    Anomaly, Declaration, DeclarationKind, Label, MessageSource, Script, TemplatePiece, ValueSource,
};

/// The key that a value outside any unit looks up.
const GLOBAL_KEY: &str = "global";

impl Linter<'_> {
    pub(super) fn doubtful_keys(&mut self) {
        let common_levels = self.common_levels();
        for declaration in &self.syntax.declarations {
            let Declaration { unit, kind, .. } = declaration;
            match (*unit, kind.source()) {
                (GLOBAL, Some(source)) => self.global_wildcard(kind.keyword(), source),
                (_, Some(source)) => self.dropped_levels(source, &common_levels[unit]),
                (_, None) => {}
            }
            if let DeclarationKind::Script(Script { label, .. })
            | DeclarationKind::Anomaly(Anomaly { label, .. }) = kind
                && *unit == GLOBAL
            {
                self.global_placeholders(label);
            }
        }
    }

    /// For each unit, the names of the levels that all its topics have.
    fn common_levels(&self) -> HashMap<UnitId, Vec<String>> {
        let mut common = HashMap::<UnitId, Vec<String>>::default();
        for Declaration { unit, kind, .. } in &self.syntax.declarations {
            let Some(source) = kind.source() else { continue };
            let names: Vec<String> = source.topic.named_levels().map(|level| level.name).collect();
            common
                .entry(*unit)
                .or_insert_with(|| names.clone())
                .retain(|name| names.contains(name));
        }
        common
    }

    /// Warns of one state or value that the messages of many devices overwrite.
    fn global_wildcard(&mut self, keyword: Keyword, source: &MessageSource) {
        // The compiler itself warns of a `{name}` here, and `where` can choose one device.
        let is_exempt = source.topic.named_levels().next().is_some() || source.guard.is_some();
        if keyword == Keyword::Event || is_exempt || !source.topic.has_wildcard() {
            return;
        }
        let message = format!(
            "all topics that match share this one {}, so the latest message decides",
            keyword.as_str()
        );
        let hint = "for one per device, put it in a `unit NAME { … }`, and write `{device}` for a \
            `+` or `{device}+` for a `#`; or choose the messages with `where`";
        self.warn(source.span, message, hint);
    }

    /// Warns of `key id` on a topic with `{device}`. A level that another topic of the unit lacks
    /// cannot be in the key, so only the `common` ones count.
    fn dropped_levels(&mut self, source: &MessageSource, common: &[String]) {
        let Some((parts, span)) = &source.key else { return };
        let tested = source.guard.iter().flat_map(|guard| guard.leaves());
        let uses_a_level =
            parts.iter().chain(tested).any(|part| matches!(part, MessageOperand::Level(_)));
        if common.is_empty() || uses_a_level {
            return;
        }
        let levels: Vec<String> = common.iter().map(|name| format!("{{{name}}}")).collect();
        let levels = levels.join(", ");
        let parts: Vec<String> = parts.iter().map(MessageOperand::to_string).collect();
        let parts = parts.join(", ");
        let message = format!(
            "this key leaves out `{levels}`, so messages that differ only there share an instance"
        );
        let hint = format!(
            "write `key {levels}, {parts}`; if `{parts}` alone is enough, write `+` in the topic"
        );
        self.warn(*span, message, hint);
    }

    fn global_placeholders(&mut self, label: &Label) {
        for piece in label.say.iter().flatten() {
            if let TemplatePiece::Placeholder(placeholder) = piece
                && let name @ ("key" | "unit") = placeholder.name.text.as_str()
            {
                let message = format!("outside a unit, `{{{name}}}` has nothing to show");
                let hint = "remove it, or put the declaration in a `unit NAME { … }`";
                self.warn(placeholder.name.span, message, hint);
            }
        }
    }

    /// Warns of `value V from P` where P has a fact for none of the keys that the unit lists.
    pub(super) fn unlisted_keys(&mut self, sources: &[Source]) {
        let mut keys_by_column = None;
        for Declaration { unit, kind, .. } in &self.syntax.declarations {
            let DeclarationKind::Value { source: ValueSource::Table(column), .. } = kind else {
                continue;
            };
            let keys_by_column = keys_by_column.get_or_insert_with(|| self.keys_by_column(sources));
            let Some(keys) = keys_by_column.get(&column.text) else { continue };
            let Some(unit) = unit.checked_sub(1).map(|index| &self.syntax.units[index]) else {
                let hint = "put the value in a `unit NAME { … }`, or write a constant: `value NAME is 10.`";
                if !keys.contains(GLOBAL_KEY) {
                    let message = format!(
                        "outside a unit the key is `{GLOBAL_KEY}`, which `{}` lacks",
                        column.text
                    );
                    self.warn(column.span, message, hint);
                }
                continue;
            };
            let Some(first) = unit.keys.first() else { continue };
            if let Some(example) = keys.first()
                && !unit.keys.iter().any(|key| keys.contains(&key.text))
            {
                let message = format!(
                    "`{}` has none of the keys that `{}` lists",
                    column.text, unit.name.text
                );
                let hint = format!(
                    "keys must match exactly: the unit has `{}`, and the table has `{example}`",
                    first.text
                );
                self.warn(column.span, message, hint);
            }
        }
    }

    /// The keys of each table's columns, and of each predicate with facts `p(Key, X)`.
    fn keys_by_column(&self, sources: &[Source]) -> HashMap<String, BTreeSet<String>> {
        let mut keys = HashMap::<String, BTreeSet<String>>::default();
        for column in fact_table::read(self.syntax, sources, &mut Diagnostics::default()).columns {
            let of_column = keys.entry(column.name).or_default();
            of_column.extend(column.cells.keys().map(|key| key.to_plain_string()));
        }
        for clause in &self.syntax.clauses {
            if let Some((name, [key, _])) = clause.head.as_goal() {
                keys.entry(name.into()).or_default().insert(key.to_plain_string());
            }
        }
        keys
    }
}

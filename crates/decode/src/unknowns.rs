//! Warns of expressions that have been unknown for every message, which is most likely a mistake.
//!
//! An expression is watched only until it is first known, so rules that work pay nothing for this.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use knomes_rules::{MessageExpr, MessageOperand, UnitId};

use crate::Message;
use crate::cause::{Subject, excerpt};
use crate::condition::{CompiledCondition, MessageView, Operand};
use crate::fields::FieldSlot;
use crate::key::ShortestKeys;
use crate::selection::ItemResult;

/// While the input goes on, a warning waits until the expression was unknown this often.
const MIN_MESSAGES: u64 = 3;
/// Later warnings are only counted.
const MAX_WARNINGS: usize = 50;
const MAX_EXAMPLE_CHARS: usize = 200;
/// No character is longer than this in UTF-8.
const MAX_CHAR_BYTES: usize = 4;

/// The declaration that an expression is in, and which messages it reads.
pub(crate) struct Reader {
    pub route: usize,
    /// The place and the name, as in ``rules.rbl:3: in `hot` ``.
    pub place: String,
    pub unit: UnitId,
    /// See [`KeySource::omitted_levels`](crate::key::KeySource::omitted_levels).
    pub omitted_levels: Option<usize>,
    pub skips_retained: bool,
}

/// An expression that has not been known yet.
pub(crate) struct WatchedExpr {
    pub reader: Arc<Reader>,
    /// The `where` condition that a message must meet first.
    pub guard: Option<CompiledCondition>,
    pub written: MessageExpr,
    pub compiled: CompiledCondition,
    pub role: Role,
}

/// What an expression must give to be known.
#[derive(Clone, Copy)]
pub(crate) enum Role {
    /// True or false.
    Condition,
    /// Any value.
    Value,
}

/// The messages for which something was unknown.
struct Tally {
    /// The position among all that is watched, which is the order of the warnings.
    order: usize,
    messages: u64,
    /// The cause and the example, from the first message.
    explanation: String,
}

/// The `[COND]` of a selection, which has not been known for any item yet.
struct WatchedItems {
    /// The place and the condition.
    subject: String,
    tally: Tally,
}

/// All that has not been known since the rules were loaded.
#[derive(Default)]
pub(crate) struct Unknowns {
    /// Indexed by route.
    expressions: Vec<Vec<(WatchedExpr, Tally)>>,
    items: BTreeMap<FieldSlot, WatchedItems>,
    added: usize,
    warned: usize,
    /// Whether some tally has reached [`MIN_MESSAGES`].
    is_due: bool,
}

impl Tally {
    /// Counts a message, and returns whether a warning is now due.
    fn add(&mut self, message: &Message<'_>, cause: impl FnOnce() -> String) -> bool {
        if self.messages == 0 {
            let length = message.payload.len().min((MAX_EXAMPLE_CHARS + 1) * MAX_CHAR_BYTES);
            let payload = String::from_utf8_lossy(&message.payload[..length]);
            self.explanation = format!(
                "{} (example: on \"{}\", {})",
                cause(),
                excerpt(message.topic, MAX_EXAMPLE_CHARS),
                excerpt(&payload, MAX_EXAMPLE_CHARS),
            );
        }
        self.messages += 1;
        self.messages >= MIN_MESSAGES
    }
}

impl Unknowns {
    fn new_tally(&mut self) -> Tally {
        self.added += 1;
        Tally { order: self.added, messages: 0, explanation: String::new() }
    }

    /// Starts to watch an expression, and the conditions on items in its selections.
    pub(crate) fn watch(&mut self, expr: WatchedExpr) {
        let route = expr.reader.route;
        for (written, compiled) in expr.written.leaves().into_iter().zip(expr.compiled.leaves()) {
            if let MessageOperand::Selection(selection) = written
                && let Operand::Slot(slot) | Operand::Has(slot) = compiled
                && let Some(condition) = selection.steps.iter().find_map(|it| it.condition.as_ref())
            {
                let subject = format!("{}, `[{condition}]`", expr.reader.place);
                let tally = self.new_tally();
                self.items.entry(*slot).or_insert(WatchedItems { subject, tally });
            }
        }
        if self.expressions.len() <= route {
            self.expressions.resize_with(route + 1, Vec::new);
        }
        let tally = self.new_tally();
        self.expressions[route].push((expr, tally));
    }

    /// Evaluates the expressions of a route that are still watched.
    #[inline]
    pub(crate) fn observe(&mut self, route: usize, view: MessageView<'_>, keys: &ShortestKeys) {
        if self.expressions.get(route).is_some_and(|watched| !watched.is_empty()) {
            self.observe_watched(route, view, keys);
        }
    }

    #[inline(never)]
    fn observe_watched(&mut self, route: usize, view: MessageView<'_>, keys: &ShortestKeys) {
        let message = view.message;
        let mut subject = None;
        self.expressions[route].retain_mut(|(expr, tally)| {
            let WatchedExpr { reader, guard, written, compiled, role } = expr;
            let is_skipped = (reader.skips_retained && message.origin.is_retained())
                || keys.has_shorter(reader.unit, reader.omitted_levels)
                || guard.as_ref().is_some_and(|guard| guard.truth(view) != Some(true));
            if is_skipped {
                return true;
            }
            let is_known = match role {
                Role::Condition => compiled.truth(view).is_some(),
                Role::Value => compiled.value(view).is_some(),
            };
            if !is_known {
                self.is_due |= tally.add(message, || {
                    let new_subject = || Subject::new("the payload", message.payload, view);
                    subject.get_or_insert_with(new_subject).why_unknown(written, compiled)
                });
            }
            !is_known
        });
    }

    /// Takes what the selections have told of their items while a message was scanned.
    #[inline]
    pub(crate) fn observe_items(
        &mut self,
        results: &RefCell<Vec<(FieldSlot, ItemResult)>>,
        message: &Message<'_>,
    ) {
        if results.borrow().is_empty() {
            return;
        }
        for (slot, result) in results.take() {
            match result {
                ItemResult::Known => drop(self.items.remove(&slot)),
                ItemResult::Unknown(cause) if let Some(watched) = self.items.get_mut(&slot) => {
                    self.is_due |= watched.tally.add(message, || cause.unwrap_or_default());
                }
                ItemResult::Unknown(_) => {}
            }
        }
    }

    /// Returns the warnings that are due, and stops watching their expressions. At the end of the
    /// input, one message is enough for a warning.
    pub(crate) fn take_warnings(&mut self, is_at_end: bool) -> Vec<String> {
        if !std::mem::take(&mut self.is_due) && !is_at_end {
            return Vec::new();
        }
        let min_messages = if is_at_end { 1 } else { MIN_MESSAGES };
        let mut warnings = BTreeMap::new();
        let mut warn = |subject: &str, of_what: &str, tally: Tally| {
            let messages = match tally.messages {
                1 => "the only message".into(),
                count if is_at_end => format!("all {count} messages"),
                count => format!("all {count} messages so far"),
            };
            let text =
                format!("{subject} was unknown for {of_what}{messages}: {}", tally.explanation);
            warnings.insert(tally.order, text);
        };
        for watched in &mut self.expressions {
            for (expr, tally) in watched.extract_if(.., |(_, tally)| tally.messages >= min_messages)
            {
                warn(&format!("{}, `{}`", expr.reader.place, expr.written), "", tally);
            }
        }
        let is_due = |_: &FieldSlot, items: &mut WatchedItems| items.tally.messages >= min_messages;
        for (_, items) in self.items.extract_if(.., is_due) {
            warn(&items.subject, "every item in ", items.tally);
        }
        let room = MAX_WARNINGS.saturating_sub(self.warned);
        let hidden = warnings.len().saturating_sub(room);
        self.warned += warnings.len();
        let mut shown: Vec<String> = warnings.into_values().take(room).collect();
        if hidden > 0 {
            shown.push(format!("more expressions were unknown for every message: {hidden}"));
        }
        shown
    }
}

//! Evaluates selections, such as `sum(phases[*].watts)`, on the JSON text of their lists.
//!
//! The scanner does this when it reaches the list, and the result goes into a slot like a field's
//! value. Each step of a path reads its part of the text a fixed number of times, so for given
//! rules the work is linear in the payload.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;

use knomes_engine::Semantics;
use knomes_rules::{Arithmetic, Expr, MessageExpr, Number, Reduction, Selection, Value};

use crate::condition::{CompiledCondition, MessageView, Operand};
use crate::fields::{FieldSlot, FieldTree, FieldValues};
use crate::{Message, cause, payload, raw_json};

/// The most items that one selection looks at, and the most messages that one payload becomes.
pub(crate) const MAX_LIST_ITEMS: usize = 100_000;

/// A `[COND]` with a `{level}` reads the topic again for each item. Up to this length, that counts
/// as a fixed cost of the item.
const MAX_SHORT_TOPIC_BYTES: usize = 1024;
/// How much of a longer topic such conditions read for one message. Without this limit, the work
/// would be the product of two sizes that the sender chooses.
pub(crate) const MAX_TOPIC_READ_MIB: usize = 1;

/// What selections need from outside the payload, and what they have to tell.
#[derive(Default)]
pub(crate) struct ScanContext<'a> {
    /// A condition on items can read the topic. Without a message, no such condition is true.
    message: Option<&'a Message<'a>>,
    /// Under [`Semantics::Format1`], paths do not read on into strings.
    pub semantics: Semantics,
    /// How often a list was too long.
    pub overlong_lists: Cell<usize>,
    /// The length of a long topic, times the number of items whose condition needed it.
    topic_bytes_read: Cell<usize>,
    /// News of the conditions on items that had never been known before this message.
    pub item_results: RefCell<Vec<(FieldSlot, ItemResult)>>,
}

impl<'a> ScanContext<'a> {
    #[inline]
    pub(crate) fn new(message: &'a Message<'a>, semantics: Semantics) -> Self {
        ScanContext { message: Some(message), semantics, ..ScanContext::default() }
    }

    /// Whether the conditions on items have needed more of the topic than they may read.
    pub(crate) fn is_over_topic_limit(&self) -> bool {
        self.topic_bytes_read.get() > MAX_TOPIC_READ_MIB << 20
    }

    /// Counts one reading of the topic, and returns whether it is within the limit.
    fn count_topic_read(&self) -> bool {
        let length = self.message.map_or(0, |message| message.topic.len());
        if length > MAX_SHORT_TOPIC_BYTES {
            self.topic_bytes_read.update(|bytes| bytes.saturating_add(length));
        }
        !self.is_over_topic_limit()
    }
}

/// What a selection's first `[COND]` gave for the items of one message.
pub(crate) enum ItemResult {
    /// It was true or false for some item.
    Known,
    /// It was unknown for every item. The first such result has the likely cause.
    Unknown(Option<String>),
}

/// How far the results of a condition on items have been told.
#[derive(Clone, Copy, PartialEq)]
enum Telling {
    NotStarted,
    CauseTold,
    Finished,
}

/// A [`Selection`], without the path that leads to its first list.
pub(crate) struct CompiledSelection {
    pub slot: FieldSlot,
    pub source: Selection,
    /// The condition of each step.
    conditions: Vec<Option<ItemCondition>>,
    telling: Cell<Telling>,
}

/// A `[COND]`, with the fields that it reads of each item.
struct ItemCondition {
    fields: FieldTree,
    condition: CompiledCondition,
    reads_topic: bool,
}

impl ItemCondition {
    fn new(source: &MessageExpr) -> ItemCondition {
        let mut fields = FieldTree::default();
        let mut next_slot = 0;
        let condition = source.map(&mut |leaf| {
            Expr::Leaf(Operand::new(leaf, &mut |path| fields.add(path, &mut next_slot)))
        });
        let reads_topic = condition.leaves().iter().any(|leaf| matches!(leaf, Operand::Level(_)));
        ItemCondition { fields, condition, reads_topic }
    }
}

impl CompiledSelection {
    pub(crate) fn new(source: &Selection, slot: FieldSlot) -> CompiledSelection {
        let conditions =
            source.steps.iter().map(|step| step.condition.as_ref().map(ItemCondition::new));
        CompiledSelection {
            slot,
            source: source.clone(),
            conditions: conditions.collect(),
            telling: Cell::new(Telling::NotStarted),
        }
    }

    /// Returns the selection's value. `nesting` is the depth of `list` in the payload.
    pub(crate) fn evaluate(
        &self,
        list: &[u8],
        nesting: usize,
        context: &ScanContext<'_>,
    ) -> Option<Value<'static>> {
        if list == b"null" {
            let is_has = self.source.reduction == Reduction::Has;
            return if is_has { Some(Value::Bool(false)) } else { None };
        }
        let overlong_before = context.overlong_lists.get();
        let topic_bytes_before = context.topic_bytes_read.get();
        let mut run = Run {
            selection: self,
            context,
            nesting,
            items_seen: 0,
            item_result: None,
            values: Vec::new(),
            total: Total::default(),
        };
        // Whether it stopped early is in the total and in the context.
        let _ = run.step(0, list);
        if let Some(result) = run.item_result {
            context.item_results.borrow_mut().push((self.slot, result));
        }
        if context.is_over_topic_limit() && context.topic_bytes_read.get() > topic_bytes_before {
            return None;
        }
        let is_complete = context.overlong_lists.get() == overlong_before;
        match self.source.reduction {
            reduction if is_complete || reduction == Reduction::Has => run.total.result(reduction),
            _ => None,
        }
    }
}

/// One evaluation of a selection.
struct Run<'a> {
    selection: &'a CompiledSelection,
    context: &'a ScanContext<'a>,
    nesting: usize,
    items_seen: usize,
    item_result: Option<ItemResult>,
    /// An empty buffer for the fields of an item.
    values: FieldValues<'static>,
    total: Total,
}

impl Run<'_> {
    /// Follows the steps from this one on, and adds each match to the total.
    fn step(&mut self, index: usize, json: &[u8]) -> ControlFlow<()> {
        let Selection { reduction, steps, .. } = &self.selection.source;
        let Some(step) = steps.get(index) else { return self.total.add(*reduction, json) };
        let condition = self.selection.conditions[index].as_ref();
        let reads_topic = condition.is_some_and(|condition| condition.reads_topic);
        raw_json::items(&raw_json::unwrap_string(json), &mut |item| {
            self.items_seen += 1;
            // `has` guards other conditions, so it looks at a list of any length.
            let is_overlong = self.items_seen > MAX_LIST_ITEMS && *reduction != Reduction::Has;
            if is_overlong || (reads_topic && !self.context.count_topic_read()) {
                self.context.overlong_lists.update(|count| count + 1);
                return ControlFlow::Break(());
            }
            if !self.selects(index, item) {
                return ControlFlow::Continue(());
            }
            match raw_json::follow(item, &step.then) {
                Some(inner) => return self.step(index + 1, &inner),
                None if step.then.is_empty() && index + 1 == steps.len() => self.total.nulls += 1,
                None => self.total.has_gaps = true,
            }
            ControlFlow::Continue(())
        })
    }

    /// Whether the condition of a step is true for an item.
    fn selects(&mut self, index: usize, item: &[u8]) -> bool {
        let CompiledSelection { source, conditions, telling, .. } = self.selection;
        let Some(ItemCondition { fields, condition, .. }) = &conditions[index] else {
            return true;
        };
        let Some(message) = self.context.message else { return false };
        let mut values = payload::recycle(std::mem::take(&mut self.values));
        // Only the selections of the declaration itself tell of their items.
        let inner = ScanContext::new(message, self.context.semantics);
        inner.topic_bytes_read.set(self.context.topic_bytes_read.get());
        payload::read_item(item, self.nesting, fields, &mut values, &inner);
        self.context.topic_bytes_read.set(inner.topic_bytes_read.get());
        self.context.overlong_lists.update(|count| count + inner.overlong_lists.get());
        let view = MessageView { message, values: &values };
        let truth = condition.truth(view);
        if telling.get() != Telling::Finished && conditions[..index].iter().all(Option::is_none) {
            if truth.is_some() {
                telling.set(Telling::Finished);
                self.item_result = Some(ItemResult::Known);
            } else if self.item_result.is_none() {
                let mut cause = None;
                if telling.replace(Telling::CauseTold) == Telling::NotStarted
                    && let Some(written) = &source.steps[index].condition
                {
                    let subject = cause::Subject::new("an item", item, view);
                    cause = Some(subject.why_unknown(written, condition));
                }
                self.item_result = Some(ItemResult::Unknown(cause));
            }
        }
        self.values = payload::recycle(values);
        truth == Some(true)
    }
}

/// What is kept of the matches so far.
#[derive(Default)]
struct Total {
    matches: usize,
    /// The selected items that are null. Only `count` takes them.
    nulls: usize,
    /// Whether some selected item lacks the rest of the path.
    has_gaps: bool,
    /// The first match, or the sum or the extreme so far. After a match, `None` is unknown.
    value: Option<Value<'static>>,
}

impl Total {
    /// Adds a match, and breaks if no later one can change the result.
    fn add(&mut self, reduction: Reduction, json: &[u8]) -> ControlFlow<()> {
        let combine: fn(Number, Number) -> Option<Number> = match reduction {
            Reduction::First => {
                self.value = payload::scalar(json).map(Value::into_static);
                return ControlFlow::Break(());
            }
            Reduction::Has => {
                // An invalid word such as `nan` says that there is no value, as null does.
                let is_word = !matches!(json.first(), Some(b'{' | b'[' | b'"'));
                if is_word && payload::scalar(json).is_none() {
                    return ControlFlow::Continue(());
                }
                self.matches += 1;
                return ControlFlow::Break(());
            }
            Reduction::Count => {
                self.matches += 1;
                return ControlFlow::Continue(());
            }
            Reduction::Sum | Reduction::Average => |a, b| a.apply(Arithmetic::Add, b),
            Reduction::Min => |a, b| Some(if b.compare(a).is_lt() { b } else { a }),
            Reduction::Max => |a, b| Some(if b.compare(a).is_gt() { b } else { a }),
        };
        let number = payload::scalar(json).and_then(|value| value.as_number());
        let combined = match (&self.value, number) {
            (Some(Value::Number(so_far)), Some(number)) => combine(*so_far, number),
            _ => number,
        };
        self.matches += 1;
        self.value = combined.map(Value::Number);
        if self.value.is_some() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn result(self, reduction: Reduction) -> Option<Value<'static>> {
        let number = |count: usize| Number::Int(count as i128);
        match reduction {
            Reduction::Has => Some(Value::Bool(self.matches > 0)),
            Reduction::Count => Some(Value::Number(number(self.matches + self.nulls))),
            // If there are items but none has a number, 0 would hide a misspelt field.
            Reduction::Sum if self.matches + self.nulls == 0 && !self.has_gaps => {
                Some(Value::Number(number(0)))
            }
            Reduction::First | Reduction::Sum | Reduction::Min | Reduction::Max => self.value,
            Reduction::Average => {
                let sum = self.value?.as_number()?;
                sum.apply(Arithmetic::Divide, number(self.matches)).map(Value::Number)
            }
        }
    }
}

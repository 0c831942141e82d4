//! Gives the leaves of a condition their values from a message. `None` means unknown.

use std::borrow::Cow;

use knomes_rules::{
    Comparison, Expr, Inputs, LevelPosition, MessageOperand, Number, Reduction, Value,
    level_as_integer, same_bytes,
};

use crate::Message;
use crate::fields::{FieldPath, FieldSlot, FieldValues};
use crate::topics::named_level;

/// A condition whose fields and selections have been resolved to slots.
pub(crate) type CompiledCondition = Expr<Operand>;

/// A leaf of a [`CompiledCondition`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operand {
    /// A field or a selection, which the scan of the payload has computed.
    Slot(FieldSlot),
    /// `has(PATH)`. It is false if the scan did not reach the path, and unknown beyond a limit.
    Has(FieldSlot),
    Level(LevelPosition),
    Now,
    Retained,
}

impl Operand {
    pub(crate) fn new(
        operand: &MessageOperand,
        slot_of: &mut dyn FnMut(FieldPath<'_>) -> FieldSlot,
    ) -> Operand {
        match operand {
            MessageOperand::Field(field) => Operand::Slot(slot_of(FieldPath::Plain(field))),
            MessageOperand::Selection(selection) if selection.reduction == Reduction::Has => {
                Operand::Has(slot_of(FieldPath::Selection(selection)))
            }
            MessageOperand::Selection(selection) => {
                Operand::Slot(slot_of(FieldPath::Selection(selection)))
            }
            MessageOperand::Level(level) => Operand::Level(level.position),
            MessageOperand::Now => Operand::Now,
            MessageOperand::Retained => Operand::Retained,
        }
    }
}

/// A condition that is tested for every message of its topic.
pub(crate) struct Test {
    /// The field and the text, if the condition is `FIELD == "TEXT"`. That form has a fast path,
    /// because a cycle has one for each of its steps.
    wanted_text: Option<(FieldSlot, Box<str>)>,
    condition: CompiledCondition,
}

impl Test {
    pub(crate) fn new(condition: CompiledCondition) -> Test {
        let mut wanted_text = None;
        if let Expr::Compare(Comparison::Equal, pair) = &condition
            && let [Expr::Leaf(Operand::Slot(slot)), Expr::Constant(Value::Text(text))] = &**pair
        {
            wanted_text = Some((*slot, text.as_ref().into()));
        }
        Test { wanted_text, condition }
    }

    #[inline(always)]
    pub(crate) fn truth(&self, view: MessageView<'_>) -> Option<bool> {
        if let Some((slot, wanted)) = &self.wanted_text
            && let Value::Text(text) = view.field(*slot)?
        {
            return Some(same_bytes(text.as_bytes(), wanted.as_bytes()));
        }
        self.general_truth(view)
    }

    #[inline(never)]
    fn general_truth(&self, view: MessageView<'_>) -> Option<bool> {
        self.condition.truth(view)
    }
}

/// A message with the fields that were read from its payload. Conditions are evaluated on this.
#[derive(Clone, Copy)]
pub(crate) struct MessageView<'a> {
    pub message: &'a Message<'a>,
    pub values: &'a FieldValues<'a>,
}

impl<'a> MessageView<'a> {
    /// Returns a field's value, or `None` if it is unknown.
    #[inline]
    pub(crate) fn field(self, slot: FieldSlot) -> Option<&'a Value<'a>> {
        let (_, value) = self.values.iter().rfind(|(found, _)| *found == slot)?;
        value.as_ref()
    }

    fn computed(self, operand: Operand) -> Option<Value<'a>> {
        Some(match operand {
            Operand::Slot(slot) => self.field(slot)?.clone(),
            Operand::Has(slot) => match self.values.iter().rfind(|(found, _)| *found == slot) {
                Some((_, value)) => value.clone()?,
                None => Value::Bool(false),
            },
            Operand::Level(position) => level_value(named_level(self.message.topic, position)?),
            Operand::Retained => Value::Bool(self.message.origin.is_retained()),
            Operand::Now => Value::Number(Number::Float(self.message.time.as_seconds())),
        })
    }
}

impl<'a> Inputs<'a, Operand> for MessageView<'a> {
    const BOOLEANS_ARE_NUMBERS: bool = false;

    /// A field, the usual case, is inlined and not copied.
    #[inline(always)]
    fn read(self, operand: &'a Operand) -> Option<Cow<'a, Value<'a>>> {
        if let Operand::Slot(slot) = operand {
            return self.field(*slot).map(Cow::Borrowed);
        }
        self.computed(*operand).map(Cow::Owned)
    }
}

/// Returns a topic level as a value. A level such as `7` is that number.
fn level_value(level: &str) -> Value<'_> {
    match level_as_integer(level) {
        Some(int) => Value::Number(Number::Int(int.into())),
        None => Value::Text(level.into()),
    }
}

//! Gives the leaves of a condition their values from a message. `None` means unknown.

use std::borrow::Cow;

use knomes_rules::{
    Expr, Inputs, LevelPosition, MessageOperand, Number, Reduction, Value, level_as_integer,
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
    /// `has(PATH)`. It is false if the scan did not reach the path.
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
            Operand::Has(slot) => self.field(slot).cloned().unwrap_or(Value::Bool(false)),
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

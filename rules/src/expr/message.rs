//! The leaves of a condition on a topic: fields, selections from lists, and topic levels.

use std::fmt::{self, Display, Formatter};

use super::Expr;
use super::signatures::{Form, name_of};
use crate::condition::{Field, Selector};
use crate::topic_pattern::NamedLevel;

/// An expression over one message.
pub type MessageExpr = Expr<MessageOperand>;

/// What a condition can read of a message.
#[derive(Debug, Clone, PartialEq)]
pub enum MessageOperand {
    /// A field of the payload. Inside `[ ]`, it is a field of the list's item.
    Field(Field),
    /// One value that is computed from the matches of a path.
    Selection(Box<Selection>),
    /// A level that the topic names in braces.
    Level(NamedLevel),
    /// The time of the message, in seconds.
    Now,
    /// Whether the broker delivered the message as a retained one.
    Retained,
}

/// A path that can have any number of matches, and how they become one value.
#[derive(Debug, Clone, PartialEq)]
pub struct Selection {
    /// How the matches become one value.
    pub reduction: Reduction,
    /// The path up to the first `[*]` or `[COND]`.
    pub field: Field,
    /// The rest of the path. It is empty only in `has(FIELD)`.
    pub steps: Vec<SelectionStep>,
}

/// One `[*]` or `[COND]` of a path, with the plain selectors that follow it.
#[derive(Debug, Clone, PartialEq)]
pub struct SelectionStep {
    /// The condition on each item, or `None` for `[*]`.
    pub condition: Option<MessageExpr>,
    /// The path inside each selected item.
    pub then: Vec<Selector>,
}

/// How the matches of a path become one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reduction {
    /// The path by itself, which is its first match.
    First,
    /// `has(PATH)`
    Has,
    /// `count(PATH)`
    Count,
    /// `sum(PATH)`
    Sum,
    /// `min(PATH)`
    Min,
    /// `max(PATH)`
    Max,
    /// `avg(PATH)`
    Average,
}

impl MessageExpr {
    /// What an alert shows of this condition, by name and without repeats. A plain field is named
    /// by its path, and a selection by its canonical text.
    pub fn readings(&self) -> Vec<(String, MessageOperand)> {
        let mut readings = indexmap::IndexMap::<_, _, foldhash::fast::RandomState>::default();
        for leaf in self.leaves() {
            let (name, operand) = match leaf {
                MessageOperand::Field(field) => (field.unquoted(), leaf.clone()),
                MessageOperand::Selection(selection) if selection.steps.is_empty() => {
                    (selection.field.unquoted(), MessageOperand::Field(selection.field.clone()))
                }
                MessageOperand::Selection(selection) => (selection.to_string(), leaf.clone()),
                MessageOperand::Level(_) | MessageOperand::Now | MessageOperand::Retained => {
                    continue;
                }
            };
            readings.entry(name).or_insert(operand);
        }
        readings.into_iter().collect()
    }
}

impl Field {
    /// The path without backticks, as an alert names it.
    #[doc(hidden)]
    pub fn unquoted(&self) -> String {
        let mut path = String::new();
        for (position, selector) in self.0.iter().enumerate() {
            match selector {
                Selector::Index(index) => path += &format!("[{index}]"),
                Selector::Member(name) if position == 0 => path += name,
                Selector::Member(name) => path += &format!(".{name}"),
            }
        }
        path
    }
}

impl Display for MessageOperand {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            MessageOperand::Field(field) => field.fmt(f),
            MessageOperand::Selection(selection) => selection.fmt(f),
            MessageOperand::Level(level) => write!(f, "{{{}}}", level.name),
            MessageOperand::Now => f.write_str("now"),
            MessageOperand::Retained => f.write_str("retained"),
        }
    }
}

impl Display for Selection {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_call = self.reduction != Reduction::First;
        if is_call {
            write!(f, "{}(", name_of(Form::List(self.reduction)))?;
        }
        self.field.fmt(f)?;
        for step in &self.steps {
            match &step.condition {
                Some(condition) => write!(f, "[{condition}]")?,
                None => f.write_str("[*]")?,
            }
            if let Some(Selector::Member(_)) = step.then.first() {
                f.write_str(".")?;
            }
            Field(step.then.clone()).fmt(f)?;
        }
        if is_call {
            f.write_str(")")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::{Source, compile};

    #[test]
    fn readings_are_named_once_each() {
        let rules = r#"on "t/{x}" when `Flow Rate`.a[0] > 1 and has(b) and b < now and {x} == 1
            and tags[ id=='oven' ].v > sum( watts ) call p. p."#;
        let program = compile(&[Source::new("test.rbl", rules)]).program.unwrap();
        let readings = program.tables().calls[0].when.as_ref().unwrap().readings();
        let names: Vec<&str> = readings.iter().map(|(name, _)| name.as_str()).collect();
        assert_eq!(names, ["Flow Rate.a[0]", "b", r#"tags[id == "oven"].v"#, "sum(watts[*])"]);
        assert_eq!(readings[1].1.to_string(), "b");
        assert!(program.triggers.is_empty());
    }
}

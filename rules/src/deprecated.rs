//! What only the released API needs: the earlier names of renamed items, and the earlier forms of
//! the program's tables.

use crate::condition::Condition;
use crate::declaration::{Format, Input, InputKind, PayloadRule};
use crate::diagnostic::Diagnostics;
use crate::expr::{Expr, MessageExpr, MessageOperand, Value};
use crate::logic::Trigger;
use crate::source::Source;
use crate::tables::{
    BatchList, CallStatement, Listener, ListenerKind, PayloadFormat, PayloadStatement,
};
use crate::topic::Filter;
use crate::topic_pattern::{LevelPosition, TopicPattern};

// These are re-exports, because `use Fold::Count` does not work through a type alias.
#[deprecated(note = "renamed to `Aggregation`")]
pub use crate::logic::Aggregation as Fold;
#[deprecated(note = "renamed to `ReadBuiltin`")]
pub use crate::logic::ReadBuiltin as Probe;

/// The earlier name of [`lint`](crate::lint()).
#[deprecated(note = "renamed to `lint`")]
pub fn slips(sources: &[Source]) -> Diagnostics {
    crate::lint(sources)
}

// The conversions below fill the released fields of `Program`. Each gives `None` for a statement
// that the released types cannot express.

impl Input {
    pub(crate) fn from_listener(listener: &Listener) -> Option<Input> {
        let key = match &listener.key[..] {
            [] => None,
            [MessageOperand::Field(field)] => Some(field.clone()),
            _ => return None,
        };
        let kind = match &listener.kind {
            ListenerKind::Event { when } => InputKind::Event { when: optional_condition(when)? },
            ListenerKind::Value { .. } | ListenerKind::State { has_off_delay: true, .. } => {
                return None;
            }
            ListenerKind::State { when, until, has_off_delay: false } => {
                InputKind::State { when: condition(when)?, until: optional_condition(until)? }
            }
        };
        let filter = filter(&listener.topic, &listener.guard)?;
        Some(Input { unit: listener.unit, vertex: listener.vertex.clone(), filter, key, kind })
    }
}

impl Trigger {
    pub(crate) fn from_statement(call: &CallStatement) -> Option<Trigger> {
        Some(Trigger {
            filter: filter(&call.topic, &call.guard)?,
            when: optional_condition(&call.when)?,
            predicate: call.predicate,
            args: conditions(&call.args)?,
        })
    }
}

impl PayloadRule {
    pub(crate) fn from_statement(payload: &PayloadStatement) -> Option<PayloadRule> {
        let format = match payload.format {
            None => None,
            Some(PayloadFormat::Json) => Some(Format::Json),
            Some(PayloadFormat::Cbor) => Some(Format::Cbor),
            Some(PayloadFormat::Text) => Some(Format::Text),
            Some(PayloadFormat::Influx) => return None,
        };
        let is_batch = match payload.batch {
            None => false,
            Some(BatchList::Payload) => true,
            Some(BatchList::Field(_)) => return None,
        };
        let filter = filter(&payload.topic, &None)?;
        Some(PayloadRule { filter, format, is_batch, time: payload.time.clone() })
    }
}

fn filter(topic: &TopicPattern, guard: &Option<MessageExpr>) -> Option<Filter> {
    let is_exact = topic.around_multi_level().is_none() && guard.is_none();
    if is_exact { Some(topic.subscription().clone()) } else { None }
}

fn optional_condition(expr: &Option<MessageExpr>) -> Option<Option<Condition>> {
    match expr {
        Some(expr) => condition(expr).map(Some),
        None => Some(None),
    }
}

fn conditions(exprs: &[MessageExpr]) -> Option<Vec<Condition>> {
    exprs.iter().map(condition).collect()
}

fn condition(expr: &MessageExpr) -> Option<Condition> {
    let both =
        |[left, right]: &[MessageExpr; 2]| Some(Box::new([condition(left)?, condition(right)?]));
    Some(match expr {
        Expr::Constant(Value::Bool(truth)) => Condition::Bool(*truth),
        Expr::Constant(Value::Number(number)) => Condition::Number(*number),
        Expr::Constant(Value::Text(text)) => Condition::Text(text.to_string()),
        Expr::Leaf(MessageOperand::Field(field)) => Condition::Field(field.clone()),
        Expr::Leaf(MessageOperand::Level(level)) => match level.position {
            LevelPosition::FromStart(position) => Condition::Level(position),
            LevelPosition::FromEnd(_) | LevelPosition::Between { .. } => return None,
        },
        Expr::Leaf(MessageOperand::Now) => Condition::Now,
        Expr::Leaf(MessageOperand::Retained) => Condition::Retained,
        Expr::Arithmetic(operator, pair) => Condition::Arithmetic(*operator, both(pair)?),
        Expr::Compare(comparison, pair) => Condition::Compare(*comparison, both(pair)?),
        Expr::Not(operand) => Condition::Not(Box::new(condition(operand)?)),
        Expr::And(all) => Condition::And(conditions(all)?),
        Expr::Or(any) => Condition::Or(conditions(any)?),
        Expr::Leaf(MessageOperand::Selection(_)) | Expr::Call(..) | Expr::Matches(..) => {
            return None;
        }
    })
}

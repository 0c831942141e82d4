//! The checked statements that are not facts, as the decoder and the engine read them.

use crate::attachment::Computation;
use crate::condition::Field;
use crate::declaration::UnitId;
use crate::expr::{MessageExpr, MessageOperand};
use crate::logic::PredicateId;
use crate::term::Term;
use crate::topic_pattern::TopicPattern;
use crate::window::WindowSpec;

/// The tables of a [`Program`](crate::Program). Each is in declared order.
#[derive(Debug, Default)]
pub struct Tables {
    /// The declarations that read messages.
    pub listeners: Vec<Listener>,
    /// The `on … call` statements.
    pub calls: Vec<CallStatement>,
    /// The `payload` statements. The first one that matches a topic applies to it.
    pub payloads: Vec<PayloadStatement>,
    /// The vertices that have a `result`, and how it is computed.
    pub computations: Vec<(Term, Computation)>,
    /// The vertex of each window, and its function.
    pub windows: Vec<(Term, WindowSpec)>,
}

/// A declaration that reads messages.
#[derive(Debug)]
pub struct Listener {
    /// The unit that contains the declaration.
    pub unit: UnitId,
    /// The declaration's vertex.
    pub vertex: Term,
    /// The declared name.
    pub name: String,
    /// Where the declaration starts, as `file:line`.
    pub location: String,
    /// The topics that it reads.
    pub topic: TopicPattern,
    /// The parts after `key`. If there are none, the key is the topic's named levels.
    pub key: Vec<MessageOperand>,
    /// The `where` condition. A message for which it is not true is nothing to the declaration.
    pub guard: Option<MessageExpr>,
    /// What it declares, with its conditions.
    pub kind: ListenerKind,
    /// The fields that each instance keeps, because an alert shows them.
    pub readings: Vec<Reading>,
}

/// A field that a signal keeps from the last message that it read.
#[derive(Debug)]
pub struct Reading {
    /// The vertex whose `value` attribute holds it.
    pub vertex: Term,
    /// The field or the selection.
    pub operand: MessageOperand,
}

/// How a [`Listener`] reacts to a message.
#[derive(Debug)]
pub enum ListenerKind {
    /// A signal that occurs at an instant.
    Event {
        /// The condition that a message must meet. With `None`, every message does.
        when: Option<MessageExpr>,
    },
    /// A signal that stays true or false between messages.
    State {
        /// The condition that turns the state true.
        when: MessageExpr,
        /// A separate condition that turns it false again, for hysteresis.
        until: Option<MessageExpr>,
        /// Whether `until` must hold for some time. It then matters if it is false or unknown.
        has_off_delay: bool,
    },
    /// A value that takes a sample from each message.
    Value {
        /// The sample. A message for which it is unknown gives none.
        expr: MessageExpr,
    },
}

/// `on TOPIC [where COND] [when COND] call p(EXPR, …)`
#[derive(Debug)]
pub struct CallStatement {
    /// Where the statement starts, as `file:line`.
    pub location: String,
    /// The topics that it reads.
    pub topic: TopicPattern,
    /// The `where` condition.
    pub guard: Option<MessageExpr>,
    /// The condition that a message must meet. With `None`, every message does.
    pub when: Option<MessageExpr>,
    /// The predicate to call, in [`Program::user`](crate::Program::user).
    pub predicate: PredicateId,
    /// The arguments, which are computed from the message.
    pub args: Vec<MessageExpr>,
}

/// `payload TOPIC [as FORMAT] [batch [FIELD]] [time FIELD within DURATION]`
#[derive(Debug)]
pub struct PayloadStatement {
    /// The topics that it applies to.
    pub topic: TopicPattern,
    /// The format, or `None` to detect it from the topic and the first bytes.
    pub format: Option<PayloadFormat>,
    /// The list whose items are messages of their own, if there is one.
    pub batch: Option<BatchList>,
    /// The field with the event time, and how many microseconds it may differ from the arrival.
    pub time: Option<(Field, i64)>,
}

/// The word after `as`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PayloadFormat {
    /// `as json`
    Json,
    /// `as cbor`
    Cbor,
    /// `as text`
    Text,
    /// `as influx`, which is InfluxDB's line protocol.
    Influx,
}

/// Where the items of a batch are.
#[derive(Debug, Clone)]
pub enum BatchList {
    /// `batch`: the payload is the list.
    Payload,
    /// `batch FIELD`: the items inherit the fields that are around the list.
    Field(Field),
}

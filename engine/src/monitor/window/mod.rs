//! Sliding windows: the state of one function over time, in memory that no rate can increase.
//!
//! An input holds until the next one. So a result depends only on when the input changed, and not
//! on how often [`Window::update`] was called. All the types here are a stored format.

mod count;
mod delay;
mod extreme;
mod grid;
mod moments;
#[cfg(test)]
mod tests;
mod unchanged;

use std::cmp::Ordering;

use knomes_rules::{Number, Term, Value, WindowFunction, WindowSpec};
use serde::{Deserialize, Serialize};

use count::Count;
use delay::Delay;
use extreme::Extreme;
use moments::{Integral, Moments, Spread};
use unchanged::Unchanged;

/// The state of one function over time. Inputs and results are terms as attributes hold them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Window(State);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
enum State {
    /// The input has never been known, or the signal has never been given.
    #[default]
    Empty,
    Average(Box<Moments<Integral>>),
    StandardDeviation(Box<Moments<Spread>>),
    Min(Box<Extreme>),
    Max(Box<Extreme>),
    Ago(Box<Delay>),
    Unchanged(Box<Unchanged>),
    Count(Box<Count>),
}

impl Window {
    /// Moves on to `now`, which never decreases, and takes `input` as the input from then on.
    /// For a count, the input `true` is one occurrence.
    pub(crate) fn update(&mut self, spec: WindowSpec, now: i64, input: &Term) {
        let value = Value::from_attribute(input);
        let occurred = matches!(value, Some(Value::Bool(true)));
        let known = value.as_ref().map(|_| input);
        if !self.computes(spec.function) {
            let starts =
                if spec.function == WindowFunction::Count { occurred } else { known.is_some() };
            self.0 = if starts { State::new(spec.function) } else { State::Empty };
        }
        let span = spec.span_micros;
        let float = || as_number(input).map(Number::as_f64);
        match &mut self.0 {
            State::Empty => {}
            State::Average(moments) => moments.update(span, now, float()),
            State::StandardDeviation(moments) => moments.update(span, now, float()),
            State::Min(extreme) => extreme.update(span, now, input, Ordering::Less),
            State::Max(extreme) => extreme.update(span, now, input, Ordering::Greater),
            State::Ago(delay) => delay.update(span, now, known),
            State::Unchanged(unchanged) => unchanged.update(span, now, known),
            State::Count(count) => count.update(span, now, occurred),
        }
    }

    /// The function's result at the time of the last update.
    pub(crate) fn result(&self, spec: WindowSpec) -> Term {
        let result = match self.state_for(spec) {
            State::Empty if spec.function == WindowFunction::Count => Some(Term::Int(0)),
            State::Empty => None,
            State::Average(moments) => moments.result(),
            State::StandardDeviation(moments) => moments.result(),
            State::Min(extreme) => extreme.result(Ordering::Less),
            State::Max(extreme) => extreme.result(Ordering::Greater),
            State::Ago(delay) => delay.result(),
            State::Unchanged(unchanged) => unchanged.result(),
            State::Count(count) => Some(count.result()),
        };
        result.unwrap_or_else(|| Value::to_attribute(None))
    }

    /// The next time after the last update at which the result can change with no new input.
    pub(crate) fn next_change(&self, spec: WindowSpec) -> Option<i64> {
        let span = spec.span_micros;
        match self.state_for(spec) {
            State::Empty => None,
            State::Average(moments) => moments.next_change(span),
            State::StandardDeviation(moments) => moments.next_change(span),
            State::Min(extreme) => extreme.next_change(span, Ordering::Less),
            State::Max(extreme) => extreme.next_change(span, Ordering::Greater),
            State::Ago(delay) => delay.next_change(span),
            State::Unchanged(unchanged) => unchanged.next_change(span),
            State::Count(count) => count.next_change(span),
        }
    }

    /// A stored state of another function counts as empty.
    fn state_for(&self, spec: WindowSpec) -> &State {
        if self.computes(spec.function) { &self.0 } else { &State::Empty }
    }

    fn computes(&self, function: WindowFunction) -> bool {
        let own = match self.0 {
            State::Empty => return false,
            State::Average(_) => WindowFunction::Average,
            State::StandardDeviation(_) => WindowFunction::StandardDeviation,
            State::Min(_) => WindowFunction::Min,
            State::Max(_) => WindowFunction::Max,
            State::Ago(_) => WindowFunction::Ago,
            State::Unchanged(_) => WindowFunction::Unchanged,
            State::Count(_) => WindowFunction::Count,
        };
        own == function
    }
}

impl State {
    fn new(function: WindowFunction) -> State {
        match function {
            WindowFunction::Average => State::Average(Box::default()),
            WindowFunction::StandardDeviation => State::StandardDeviation(Box::default()),
            WindowFunction::Min => State::Min(Box::default()),
            WindowFunction::Max => State::Max(Box::default()),
            WindowFunction::Ago => State::Ago(Box::default()),
            WindowFunction::Unchanged => State::Unchanged(Box::default()),
            WindowFunction::Count => State::Count(Box::default()),
        }
    }
}

/// The number that an input stands for. A boolean is 1 or 0, and a text may spell a number.
fn as_number(input: &Term) -> Option<Number> {
    match Value::from_attribute(input)? {
        Value::Bool(truth) => Some(Number::Int(truth.into())),
        value @ (Value::Number(_) | Value::Text(_)) => value.as_number(),
    }
}

//! The reference monitor's functions over time, computed second by second from whole histories.
//!
//! The manual lets most results lag by a sixteenth of the span. To compare alerts exactly, these
//! use the same sixteenths as the engine: counted from when the input became known.

use super::values::number;
use super::{GLOBAL, Id, Naive, Timer};
use crate::model::{self, Datum, Expr, Function, Model, Window};

const SLICES: u32 = 16;

/// Every change of a window's input, or every occurrence for a count, with its watched time.
pub(super) type History = Vec<(u32, Option<Datum>)>;

pub(super) struct Declared<'a> {
    /// The index of the unit whose instances keep the window.
    owner: usize,
    text: String,
    window: &'a Window,
}

/// The windows in the order in which they end in the rules. Those with the same text are one.
pub(super) fn declared(model: &Model) -> Vec<Declared<'_>> {
    let mut all: Vec<Declared<'_>> = Vec::new();
    for (index, unit) in model.iter().enumerate() {
        let exprs = unit.declared.iter().flat_map(|(_, form)| form.exprs());
        for input in exprs.flat_map(Expr::nested_inputs) {
            let Expr::Window(window) = input else { continue };
            let names = window.input.nested_inputs().into_iter().filter_map(Expr::name);
            let owners =
                names.map(|name| model::find(model, name).map_or(index, |(owner, _)| owner));
            let owner = owners.max().unwrap();
            let text = window.to_string();
            if !all.iter().any(|known| known.owner == owner && known.text == text) {
                all.push(Declared { owner, text, window });
            }
        }
    }
    all
}

impl Naive<'_> {
    pub(super) fn update_windows_in(&mut self, id: Id, expr: &Expr) {
        for input in expr.nested_inputs() {
            if let Some(index) = self.own_window(id, input) {
                self.update_window(id, index);
            }
        }
    }

    /// The index of this input, if it is a window that the instance keeps.
    fn own_window(&self, id: Id, input: &Expr) -> Option<usize> {
        let Expr::Window(window) = input else { return None };
        self.windows.iter().position(|known| known.owner == id.0 && *known.window == **window)
    }

    /// Also updates the windows in units that read only global things.
    pub(super) fn update_global_windows(&mut self) {
        for index in 0..self.windows.len() {
            if self.windows[index].owner == GLOBAL.0 {
                self.update_window(GLOBAL, index);
            }
        }
    }

    fn update_window(&mut self, id: Id, index: usize) {
        let window = self.windows[index].window;
        let text = self.windows[index].text.clone();
        let input = self.evaluate(id, &window.input);
        let is_count = window.function == Function::Count;
        if !is_count && self.is_provisional(id) {
            return;
        }
        let occurs =
            is_count && input == Some(Datum::Bool(true)) && self.counted.insert((id, index));
        let is_woken = self.inputs_have_changed(id, &text, &[&window.input]);
        let is_ticking = self.ticking.remove(&(id, index));
        let now = self.watched();
        let history = self.instance(id).histories.entry(text).or_default();
        if occurs || !is_count && input != input_at(history, now) {
            history.push((now, input));
        }
        if occurs || is_woken || is_ticking {
            self.refresh_window(id, index);
        }
    }

    /// Computes the result, and sets a timer for the first second in which it may differ.
    fn refresh_window(&mut self, id: Id, index: usize) {
        let Declared { text, window, .. } = &self.windows[index];
        let history = &self.instances[&id].histories[text];
        let now = self.watched();
        let present = result(window, history, now);
        let longest_wait = window.seconds + window.seconds / SLICES;
        let wait = (1..=longest_wait).find(|wait| {
            result(window, history, now + wait) != present || is_moving(window, history, now + wait)
        });
        let text = text.clone();
        self.instance(id).values.insert(text, present);
        match wait {
            Some(seconds) => self.restart_timer(id, Timer::Window(index), seconds),
            None => self.stop_timer(id, Timer::Window(index)),
        }
    }
}

/// An average moves at each boundary until its input is constant, even if its result is the same.
fn is_moving(window: &Window, history: &History, time: u32) -> bool {
    let span = window.seconds;
    matches!(window.function, Function::Avg | Function::Stddev)
        && known_since(history).is_some_and(|origin| {
            let changed_at = history[history.len() - 1].0;
            time >= origin + span
                && time == boundary(origin, span, time)
                && time < changed_at + span + span / SLICES
        })
}

fn known_since(history: &History) -> Option<u32> {
    history.iter().rev().take_while(|(_, input)| input.is_some()).last().map(|(at, _)| *at)
}

fn input_at(history: &[(u32, Option<Datum>)], time: u32) -> Option<Datum> {
    history.iter().rfind(|(at, _)| *at <= time)?.1
}

/// The last boundary of a slice that is not after `time`.
fn boundary(origin: u32, span: u32, time: u32) -> u32 {
    time - (time - origin) % (span / SLICES)
}

fn result(window: &Window, history: &History, now: u32) -> Option<Datum> {
    let span = window.seconds;
    let result = match window.function {
        Function::Avg => mean(&last_span(history, span, now)?),
        Function::Stddev => {
            let seconds = last_span(history, span, now)?;
            let average = mean(&seconds);
            let squares: Vec<f64> = seconds.iter().map(|x| (x - average) * (x - average)).collect();
            mean(&squares).sqrt()
        }
        Function::Min => recent(history, span, now)?.into_iter().reduce(f64::min)?,
        Function::Max => recent(history, span, now)?.into_iter().reduce(f64::max)?,
        Function::Ago => return earlier(history, span, now),
        Function::Unchanged => {
            let (changed_at, input) = history.last()?;
            return input.and(Some(Datum::Bool(now - changed_at >= span)));
        }
        Function::Count => history.iter().filter(|(at, _)| now < at + span).count() as f64,
    };
    Some(Datum::Number(result))
}

fn mean(numbers: &[f64]) -> f64 {
    numbers.iter().sum::<f64>() / numbers.len() as f64
}

/// The input in each second of the last complete slices, if it has been known ever since.
fn last_span(history: &History, span: u32, now: u32) -> Option<Vec<f64>> {
    let origin = known_since(history)?;
    let end = boundary(origin, span, now);
    if end - origin < span {
        return None;
    }
    (end - span..end).map(|second| input_at(history, second).map(number)).collect()
}

/// The present input, and the past ones that still count. Each counts for one span from the first
/// boundary at which it had been replaced.
fn recent(history: &History, span: u32, now: u32) -> Option<Vec<f64>> {
    let mut recent = vec![number(history.last()?.1?)];
    let mut origin = 0;
    let mut last_expiry = 0;
    let mut before = None;
    for (at, input) in history {
        match before {
            None if last_expiry <= *at => origin = *at,
            None => {}
            Some(replaced) => {
                last_expiry = origin + (at - origin).next_multiple_of(span / SLICES) + span;
                if now < last_expiry {
                    recent.push(number(replaced));
                }
            }
        }
        before = *input;
    }
    Some(recent)
}

/// The input one span before the last boundary. The slices start anew if the input becomes known
/// when it was unknown at every boundary of the last span.
fn earlier(history: &History, span: u32, now: u32) -> Option<Datum> {
    let mut origin = history.first()?.0;
    for (index, (at, _)) in history.iter().enumerate().skip(1) {
        let before = &history[..index];
        if before[index - 1].1.is_none() {
            let last = boundary(origin, span, *at);
            let mut boundaries =
                (origin.max(last.saturating_sub(span))..=last).step_by((span / SLICES) as usize);
            if boundaries.all(|time| input_at(before, time).is_none()) {
                origin = *at;
            }
        }
    }
    let time = boundary(origin, span, now).checked_sub(span)?;
    if time < origin { None } else { input_at(history, time) }
}

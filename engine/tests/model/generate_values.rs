//! Generates the values of a random monitor, and the declarations that use them.
//!
//! Floats must be exact, so a quotient or a standard deviation is only ever compared.

use super::generate::Generator;
use super::{
    Anomaly, Datum, Expr, Form, Function, KEYS, Operator, Placeholder, Reading, Signal, Source,
    Unit, Window,
};

/// The slices of these spans are whole seconds.
const SLICED_SPANS: [u32; 2] = [16, 32];
/// Traffic lasts about this long, and far less than a day.
const SCHEDULED_MINUTES: u32 = 8;

impl Generator {
    pub(super) fn value(&mut self, name: &str, in_unit: bool) -> Form {
        // The first value is a number on a topic, so that expressions have something to read.
        let choice = if self.names.numbers.is_empty() { 0 } else { self.rng.u8(..12) };
        let mut example = Datum::Number(self.rng.u32(..4).into());
        let source = match choice {
            0..=2 => {
                let field = self.rng.usize(..2);
                self.on_topic(in_unit, Reading::Field(field))
            }
            3 => self.on_topic(in_unit, Reading::Difference),
            4 => {
                example = Datum::Text(KEYS[0]);
                self.on_topic(in_unit, Reading::Id)
            }
            5 => {
                example = Datum::Bool(self.rng.bool());
                let test = self.test();
                self.on_topic(in_unit, Reading::Test(test))
            }
            6 => {
                example = Datum::Bool(self.rng.bool());
                Source::Derived { list: self.list(), expr: self.truth(1) }
            }
            7 | 8 if in_unit => {
                let cell = |key| self.one_in(2, |this| (key, this.rng.u32(..4)));
                let mut column: Vec<_> = KEYS[1..].iter().copied().filter_map(cell).collect();
                column.push((KEYS[0], self.rng.u32(..4)));
                Source::Table(column)
            }
            _ => Source::Derived { list: self.list(), expr: self.number(2) },
        };
        match example {
            Datum::Bool(_) => self.names.flags.push(name.into()),
            Datum::Number(_) => self.names.numbers.push(name.into()),
            Datum::Text(_) => self.names.texts.push(name.into()),
        }
        Form::Value { source, default: self.one_in(3, |_| example) }
    }

    fn on_topic(&mut self, in_unit: bool, reading: Reading) -> Source {
        let expiry = self.one_in(3, |this| this.rng.u32(2..40));
        Source::Topic { topic: self.topic(in_unit), reading, expiry }
    }

    pub(super) fn schedule(&mut self) -> Form {
        Form::Schedule(self.some(1..=3, |this| {
            let start = this.rng.u32(..SCHEDULED_MINUTES);
            (start, start + this.rng.u32(1..3))
        }))
    }

    /// Adds an anomaly that has its own condition.
    pub(super) fn add_own_anomaly(&mut self, unit: &mut Unit, name: String, in_unit: bool) {
        let form = if self.rng.u8(..5) == 0 {
            let condition = self.condition(Self::test, true);
            Form::State { topic: self.topic(in_unit), condition, default: None }
        } else {
            Form::Derived(self.condition(|this| this.comparison(2), true))
        };
        unit.declared.push((name.clone(), form));
        unit.anomalies.push(Anomaly {
            when: Signal { name: name.clone(), truth: true },
            name,
            list: self.list(),
            suspect: self.part(),
            per: self.one_in(4, Self::any_value),
            say: self.say(in_unit),
        });
    }

    pub(super) fn say(&mut self, in_unit: bool) -> Vec<Placeholder> {
        let placeholder = |this: &mut Self| match this.rng.u8(..6) {
            0 if in_unit => Placeholder::Key,
            1 if in_unit => Placeholder::Unit,
            2 => Placeholder::Rounded(this.number_name()),
            _ => Placeholder::Value(this.any_value()),
        };
        self.one_in(2, |this| this.some(1..=3, placeholder)).unwrap_or_default()
    }

    /// An expression that is true, false or unknown.
    pub(super) fn truth(&mut self, depth: u32) -> Expr {
        match self.rng.u8(..8) {
            0 if !self.names.states.is_empty() => Expr::Name(self.state().name),
            1 if !self.names.flags.is_empty() => {
                Expr::Name(recent(&mut self.rng, &self.names.flags))
            }
            2 if depth > 0 => self.truth(depth - 1).negated(),
            _ => self.comparison(depth),
        }
    }

    /// The same, but never a signal by itself.
    fn comparison(&mut self, depth: u32) -> Expr {
        let order = self.one_of([Operator::Less, Operator::AtLeast]);
        let equality = self.one_of([Operator::Equal, Operator::NotEqual]);
        match self.rng.u8(..16) {
            0 | 1 if depth > 0 => {
                let operator = self.one_of([Operator::And, Operator::Or]);
                Expr::binary(operator, self.truth(depth - 1), self.truth(depth - 1))
            }
            2 | 3 if depth > 0 => {
                let input = if self.rng.bool() {
                    Expr::Name(self.any_value())
                } else {
                    self.number(depth - 1)
                };
                self.window(Function::Unchanged, input)
            }
            4 if depth > 0 => {
                let input = self.number(depth - 1);
                Expr::binary(order, self.window(Function::Stddev, input), self.constant(1..5, 4))
            }
            5 if !self.names.texts.is_empty() => {
                let name = recent(&mut self.rng, &self.names.texts);
                let other = match self.rng.u8(..3) {
                    0 => Expr::Previous(name.clone()),
                    1 => self.window(Function::Ago, Expr::Name(name.clone())),
                    _ => Expr::Constant(Datum::Text(self.one_of(KEYS))),
                };
                Expr::binary(equality, Expr::Name(name), other)
            }
            6 => Expr::Has(self.any_value()),
            7 => {
                let quotient = Expr::binary(Operator::Divide, self.number(0), self.number(0));
                Expr::binary(order, quotient, self.constant(1..4, 2))
            }
            8 => Expr::binary(equality, self.number(depth), self.number(0)),
            9 | 10 => Expr::binary(order, self.number(depth), self.number(0)),
            _ => Expr::binary(order, self.number(depth), self.constant(1..6, 2)),
        }
    }

    fn number(&mut self, depth: u32) -> Expr {
        if depth == 0 {
            let name = self.number_name();
            return if self.rng.u8(..5) == 0 { Expr::Previous(name) } else { Expr::Name(name) };
        }
        match self.rng.u8(..12) {
            0 => Expr::Abs(Box::new(self.number(depth - 1))),
            1 => Expr::binary(Operator::Multiply, self.number(depth - 1), self.constant(1..5, 2)),
            2 => Expr::binary(Operator::Subtract, self.number(0), self.number(depth - 1)),
            3 => Expr::binary(Operator::Add, self.number(depth - 1), self.number_or_state(0)),
            4 if !self.names.windows.is_empty() => {
                self.rng.choice(&self.names.windows).unwrap().clone()
            }
            5 | 6 => self.number(0),
            _ => {
                let function = self.one_of([
                    Function::Avg,
                    Function::Min,
                    Function::Max,
                    Function::Ago,
                    Function::Count,
                ]);
                let input = match function {
                    Function::Count => Expr::Given(self.signal()),
                    Function::Ago => self.number(depth - 1),
                    _ => self.number_or_state(depth - 1),
                };
                let window = self.window(function, input);
                self.names.windows.push(window.clone());
                window
            }
        }
    }

    fn number_or_state(&mut self, depth: u32) -> Expr {
        if !self.names.states.is_empty() && self.rng.u8(..3) == 0 {
            return Expr::Name(self.state().name);
        }
        self.number(depth)
    }

    fn window(&mut self, function: Function, input: Expr) -> Expr {
        let is_exact = matches!(function, Function::Unchanged | Function::Count);
        let seconds = if is_exact { self.rng.u32(2..20) } else { self.one_of(SLICED_SPANS) };
        Expr::Window(Box::new(Window { function, input, seconds }))
    }

    fn constant(&mut self, numerators: std::ops::Range<u32>, denominator: u32) -> Expr {
        Expr::Constant(Datum::Number(f64::from(self.rng.u32(numerators)) / f64::from(denominator)))
    }

    fn number_name(&mut self) -> String {
        recent(&mut self.rng, &self.names.numbers)
    }

    fn any_value(&mut self) -> String {
        let all = [&self.names.numbers[..], &self.names.texts, &self.names.flags].concat();
        self.rng.choice(all).unwrap()
    }

    fn one_of<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.rng.usize(..N)]
    }
}

/// Prefers later names, so that a unit mostly reads its own values.
fn recent(rng: &mut fastrand::Rng, names: &[String]) -> String {
    names[rng.usize(..names.len()).max(rng.usize(..names.len()))].clone()
}

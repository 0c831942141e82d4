//! Generates the units of a random monitor, with their signals, scripts and chains.

use fastrand::Rng;

use super::{
    Anomaly, Condition, Expr, Form, KEYS, Link, Model, Operator, Script, Signal, Step, Test, Topic,
    Unit,
};

const PARTS: [&str; 7] = ["p0", "p1", "p2", "p3", "p4", "p5", "p6"];

/// Which parts of the language a monitor uses.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Forms {
    /// Events, states, contexts, scripts, and anomalies on signals.
    Signals,
    /// Also values, windows, schedules, defaults, off-delays, `where`, `per` and `say`.
    All,
}

pub(super) struct Generator {
    pub rng: Rng,
    pub forms: Forms,
    pub names: Names,
}

/// What the next declaration may use.
#[derive(Clone, Default)]
pub(super) struct Names {
    pub events: Vec<String>,
    pub states: Vec<String>,
    pub numbers: Vec<String>,
    pub texts: Vec<String>,
    /// Values that are booleans.
    pub flags: Vec<String>,
    /// Earlier windows with a number as their result, so that some are written twice.
    pub windows: Vec<Expr>,
}

pub(crate) fn monitor(rng: &mut Rng, forms: Forms) -> Model {
    let names = Names { events: vec!["born".into()], ..Names::default() };
    let mut generator = Generator { rng: rng.fork(), forms, names };
    let mut model = vec![generator.unit(None)];
    let global_names = generator.names.clone();
    for unit in 0..rng.usize(1..=2) {
        generator.names = global_names.clone();
        model.push(generator.unit(Some(format!("u{unit}"))));
    }
    model
}

impl Generator {
    pub(super) fn some<T>(
        &mut self,
        count: std::ops::RangeInclusive<usize>,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.rng.usize(count)).map(|_| make(self)).collect()
    }

    pub(super) fn maybe<T>(&mut self, make: impl FnMut(&mut Self) -> T) -> Option<T> {
        self.some(0..=1, make).pop()
    }

    /// Makes one in `odds` times, but never for [`Forms::Signals`].
    pub(super) fn one_in<T>(&mut self, odds: u8, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.forms == Forms::All && self.rng.u8(..odds) == 0 { Some(make(self)) } else { None }
    }

    fn unit(&mut self, name: Option<String>) -> Unit {
        let prefix = name.clone().unwrap_or("g".into());
        let mut unit = Unit::default();
        let count = if self.forms == Forms::All { 6..13 } else { 3..8 };
        for number in 0..self.rng.usize(count) {
            let declared = format!("{prefix}_{number}");
            if self.forms == Forms::All && (number < 2 || self.rng.u8(..3) == 0) {
                let value = self.value(&declared, name.is_some());
                unit.declared.push((declared, value));
                continue;
            }
            let form = self.form(name.is_some());
            if let Form::Event(..) = form {
                self.names.events.push(declared.clone());
            } else {
                self.names.states.push(declared.clone());
            }
            unit.declared.push((declared, form));
        }
        for number in 0..self.rng.usize(1..4) {
            let step = |this: &mut Self| Step {
                signals: this.signals(),
                min_seconds: this.rng.u32(..3).saturating_sub(1) * 2,
                max_seconds: this.rng.u32(2..7),
            };
            let list = self.list();
            let steps = self.some(2..=4, step);
            let cancel = self.some(0..=1, Self::signal);
            unit.scripts.push(Script {
                name: format!("s{number}"),
                list,
                lenient: self.rng.bool(),
                steps,
                cancel,
                say: self.say(name.is_some()),
            });
        }
        for number in 0..self.rng.usize(0..3) {
            let list = self.list();
            let when = self.signal();
            let suspect = self.part();
            let say = self.say(name.is_some());
            let per = None;
            unit.anomalies.push(Anomaly {
                name: format!("a{number}"),
                list,
                when,
                suspect,
                per,
                say,
            });
        }
        if self.forms == Forms::All {
            for number in 0..self.rng.usize(2..5) {
                self.add_own_anomaly(&mut unit, format!("{prefix}_a{number}"), name.is_some());
            }
        }
        let link = |this: &mut Self| {
            if this.rng.bool() { Link::Part(this.part()) } else { Link::Mark(this.signal()) }
        };
        unit.chains = self.some(0..=2, |this| (this.list(), this.some(4..=10, link)));
        unit.covers = self.some(0..=2, |this| (this.part(), this.part()));
        if name.is_some() {
            unit.listed = KEYS[self.rng.usize(2..=4)..].to_vec();
            unit.forget = self.maybe(|this| this.rng.u32(1..8));
        }
        Unit { name, ..unit }
    }

    fn form(&mut self, in_unit: bool) -> Form {
        match self.rng.u8(..if self.forms == Forms::All { 11 } else { 8 }) {
            0 | 1 if !self.names.states.is_empty() => {
                Form::Derived(self.condition(|this| this.formula(2), false))
            }
            2 => Form::Context { list: self.list(), from: self.signals(), until: self.signals() },
            3..=5 => Form::State {
                topic: self.topic(in_unit),
                condition: self.condition(Self::test, true),
                default: self.one_in(2, |this| this.rng.bool()),
            },
            8 | 9 => Form::Derived(self.condition(|this| this.truth(2), true)),
            10 => self.schedule(),
            _ => Form::Event(self.topic(in_unit), self.maybe(Self::test)),
        }
    }

    pub(super) fn topic(&mut self, in_unit: bool) -> Topic {
        Topic {
            channel: if self.rng.u8(..5) > 0 { Some(self.rng.u32(..3)) } else { None },
            is_keyed_by_id: in_unit && self.rng.u8(..4) == 0,
            filter: self.one_in(5, Self::test),
        }
    }

    pub(super) fn test(&mut self) -> Test {
        Test(self.rng.usize(..2), self.rng.u32(..3))
    }

    pub(super) fn condition<T>(
        &mut self,
        make: impl Fn(&mut Self) -> T,
        may_have_until: bool,
    ) -> Condition<T> {
        let when = make(self);
        let delay = if self.rng.u8(..3) == 0 { Some(self.rng.u32(1..4)) } else { None };
        let until = if may_have_until { self.maybe(make) } else { None };
        let off_delay = until.as_ref().and_then(|_| self.one_in(2, |this| this.rng.u32(1..6)));
        Condition { when, delay, until, off_delay }
    }

    /// A formula over states.
    fn formula(&mut self, depth: u32) -> Expr {
        match self.rng.u8(..3) {
            0 if depth > 0 => {
                Expr::binary(Operator::And, self.formula(depth - 1), self.formula(depth - 1))
            }
            1 if depth > 0 => {
                let left = self.formula(depth - 1).negated();
                Expr::binary(Operator::And, left, self.formula(depth - 1).negated()).negated()
            }
            _ => {
                let Signal { name, truth } = self.state();
                if truth { Expr::Name(name) } else { Expr::Name(name).negated() }
            }
        }
    }

    pub(super) fn state(&mut self) -> Signal {
        Signal {
            name: self.rng.choice(&self.names.states).unwrap().clone(),
            truth: self.rng.bool(),
        }
    }

    pub(super) fn signal(&mut self) -> Signal {
        if !self.names.states.is_empty() && self.rng.bool() {
            return self.state();
        }
        Signal { name: self.rng.choice(&self.names.events).unwrap().clone(), truth: true }
    }

    fn signals(&mut self) -> Vec<Signal> {
        self.some(1..=2, Self::signal)
    }

    pub(super) fn list(&mut self) -> Vec<Signal> {
        if self.names.states.is_empty() || self.rng.bool() {
            Vec::new()
        } else {
            self.some(1..=2, Self::state)
        }
    }

    pub(super) fn part(&mut self) -> &'static str {
        PARTS[self.rng.usize(..PARTS.len())]
    }
}

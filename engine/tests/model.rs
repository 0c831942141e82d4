//! Generates seeded random monitors and traffic, as data that can be written out as a rule file.

use fastrand::Rng;

const FIELDS: [&str; 2] = ["a", "b"];
const KEYS: [&str; 4] = ["k0", "k1", "k2", "k3"];
const PARTS: [&str; 7] = ["p0", "p1", "p2", "p3", "p4", "p5", "p6"];

/// The global instance's declarations come first, and then each unit's.
pub(crate) type Model = Vec<Unit>;

#[derive(Default)]
pub(crate) struct Unit {
    pub name: Option<String>,
    pub listed: Vec<&'static str>,
    pub forget: Option<u32>,
    pub signals: Vec<(String, Form)>,
    pub scripts: Vec<Script>,
    pub anomalies: Vec<Anomaly>,
    pub chains: Vec<(Vec<Signal>, Vec<Link>)>,
    pub covers: Vec<(&'static str, &'static str)>,
}

pub(crate) enum Form {
    Event(Topic, Option<Test>),
    State { topic: Topic, when: Test, delay: Option<u32>, until: Option<Test> },
    Derived { formula: Formula, delay: Option<u32> },
    Context { list: Vec<Signal>, from: Vec<Signal>, until: Vec<Signal> },
}

/// Every message goes to `m/KEY/CHANNEL`, and may have a field `id`.
#[derive(Clone, Copy)]
pub(crate) struct Topic {
    /// `None` is `#`.
    pub channel: Option<u32>,
    pub is_keyed_by_id: bool,
}

/// `field > limit`
pub(crate) struct Test(pub usize, pub u32);

pub(crate) enum Formula {
    Is(Signal),
    And(Box<[Formula; 2]>),
    Or(Box<[Formula; 2]>),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Signal {
    pub name: String,
    pub truth: bool,
}

pub(crate) struct Script {
    pub name: String,
    pub list: Vec<Signal>,
    pub lenient: bool,
    pub steps: Vec<Step>,
    pub cancel: Vec<Signal>,
}

/// `SIGNALS within MIN..MAX`. The first step of a script does not use its window.
pub(crate) struct Step {
    pub signals: Vec<Signal>,
    pub min_seconds: u32,
    pub max_seconds: u32,
}

pub(crate) struct Anomaly {
    pub name: String,
    pub list: Vec<Signal>,
    pub when: Signal,
    pub suspect: &'static str,
}

pub(crate) enum Link {
    Part(&'static str),
    Mark(Signal),
}

#[derive(Debug)]
pub(crate) struct Message {
    pub time: u32,
    pub key: &'static str,
    pub channel: u32,
    pub id: Option<&'static str>,
    pub fields: [Option<u32>; 2],
    pub retained: bool,
}

struct Generator {
    rng: Rng,
    events: Vec<String>,
    states: Vec<String>,
}

pub(crate) fn monitor(rng: &mut Rng) -> Model {
    let mut generator =
        Generator { rng: rng.fork(), events: vec!["born".into()], states: Vec::new() };
    let mut model = vec![generator.unit(None)];
    let global_events = generator.events.clone();
    let global_states = generator.states.clone();
    for unit in 0..rng.usize(1..=2) {
        generator.events = global_events.clone();
        generator.states = global_states.clone();
        model.push(generator.unit(Some(format!("u{unit}"))));
    }
    model
}

/// Times and durations are whole seconds, so that many things happen at the same moment.
pub(crate) fn traffic(rng: &mut Rng, count: usize) -> Vec<Message> {
    let mut time = 0;
    let message = |_| {
        time += [0, 0, 1, 1, 2, 7][rng.usize(..6)];
        Message {
            time,
            key: KEYS[rng.usize(..3)],
            channel: rng.u32(..3),
            id: if rng.u8(..4) > 0 { Some(KEYS[rng.usize(..4)]) } else { None },
            fields: [field_value(rng), field_value(rng)],
            retained: rng.u8(..15) == 0,
        }
    };
    (0..count).map(message).collect()
}

/// One field in five is left out.
fn field_value(rng: &mut Rng) -> Option<u32> {
    if rng.u8(..5) > 0 { Some(rng.u32(..4)) } else { None }
}

impl Generator {
    fn some<T>(
        &mut self,
        count: std::ops::RangeInclusive<usize>,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.rng.usize(count)).map(|_| make(self)).collect()
    }

    fn maybe<T>(&mut self, make: impl FnMut(&mut Self) -> T) -> Option<T> {
        self.some(0..=1, make).pop()
    }

    fn unit(&mut self, name: Option<String>) -> Unit {
        let prefix = name.clone().unwrap_or("g".into());
        let mut unit = Unit::default();
        for number in 0..self.rng.usize(3..8) {
            let signal = format!("{prefix}_{number}");
            let form = self.form(name.is_some());
            if let Form::Event(..) = form {
                self.events.push(signal.clone());
            } else {
                self.states.push(signal.clone());
            }
            unit.signals.push((signal, form));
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
            });
        }
        for number in 0..self.rng.usize(0..3) {
            let list = self.list();
            let when = self.signal();
            let suspect = self.part();
            unit.anomalies.push(Anomaly { name: format!("a{number}"), list, when, suspect });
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
        let channel = if self.rng.u8(..5) > 0 { Some(self.rng.u32(..3)) } else { None };
        let topic = Topic { channel, is_keyed_by_id: in_unit && self.rng.u8(..4) == 0 };
        let test = |this: &mut Self| Test(this.rng.usize(..2), this.rng.u32(..3));
        let delay = if self.rng.u8(..3) == 0 { Some(self.rng.u32(1..4)) } else { None };
        match self.rng.u8(..8) {
            0 | 1 if !self.states.is_empty() => Form::Derived { formula: self.formula(2), delay },
            2 => Form::Context { list: self.list(), from: self.signals(), until: self.signals() },
            3..=5 => Form::State { topic, when: test(self), delay, until: self.maybe(test) },
            _ => Form::Event(topic, self.maybe(test)),
        }
    }

    fn formula(&mut self, depth: u32) -> Formula {
        match self.rng.u8(..3) {
            0 if depth > 0 => Formula::And(self.operands(depth - 1)),
            1 if depth > 0 => Formula::Or(self.operands(depth - 1)),
            _ => Formula::Is(self.state()),
        }
    }

    fn operands(&mut self, depth: u32) -> Box<[Formula; 2]> {
        Box::new([self.formula(depth), self.formula(depth)])
    }

    fn state(&mut self) -> Signal {
        Signal { name: self.rng.choice(&self.states).unwrap().clone(), truth: self.rng.bool() }
    }

    fn signal(&mut self) -> Signal {
        if !self.states.is_empty() && self.rng.bool() {
            return self.state();
        }
        Signal { name: self.rng.choice(&self.events).unwrap().clone(), truth: true }
    }

    fn signals(&mut self) -> Vec<Signal> {
        self.some(1..=2, Self::signal)
    }

    fn list(&mut self) -> Vec<Signal> {
        if self.states.is_empty() || self.rng.bool() {
            Vec::new()
        } else {
            self.some(1..=2, Self::state)
        }
    }

    fn part(&mut self) -> &'static str {
        PARTS[self.rng.usize(..PARTS.len())]
    }
}

pub(crate) fn signals_text(signals: &[Signal], separator: &str) -> String {
    let one =
        |signal: &Signal| format!("{}{}", if signal.truth { "" } else { "not " }, signal.name);
    signals.iter().map(one).collect::<Vec<_>>().join(separator)
}

/// ` KEYWORD TEXT`, or nothing if there is no item.
fn optional_clause<T>(keyword: &str, item: Option<T>, text: impl Fn(T) -> String) -> String {
    match item {
        Some(item) => format!(" {keyword} {}", text(item)),
        None => String::new(),
    }
}

/// ` KEYWORD A, B`, or nothing if there are no signals.
fn list_clause(keyword: &str, signals: &[Signal]) -> String {
    if signals.is_empty() {
        String::new()
    } else {
        format!(" {keyword} {}", signals_text(signals, ", "))
    }
}

fn formula_text(formula: &Formula) -> String {
    match formula {
        Formula::Is(signal) => signals_text(std::slice::from_ref(signal), ""),
        Formula::And(pair) => {
            format!("({} and {})", formula_text(&pair[0]), formula_text(&pair[1]))
        }
        Formula::Or(pair) => {
            format!("not (not {} and not {})", formula_text(&pair[0]), formula_text(&pair[1]))
        }
    }
}

fn signal_text(name: &str, form: &Form, in_unit: bool) -> String {
    let on = |topic: &Topic| {
        let channel = topic.channel.map_or("#".into(), |channel| channel.to_string());
        match (in_unit, topic.is_keyed_by_id) {
            (true, false) => format!("on \"m/{{key}}/{channel}\""),
            (_, by_id) => format!("on \"m/+/{channel}\"{}", if by_id { " key id" } else { "" }),
        }
    };
    let test = |Test(field, limit): &Test| format!("{} > {limit}", FIELDS[*field]);
    let delay_clause =
        |delay: &Option<u32>| optional_clause("for", *delay, |seconds| format!("{seconds}s"));
    match form {
        Form::Event(topic, when) => {
            format!("event {name} {}{}.", on(topic), optional_clause("when", when.as_ref(), test))
        }
        Form::State { topic, when, delay, until } => {
            format!(
                "state {name} {} when {}{}{}.",
                on(topic),
                test(when),
                delay_clause(delay),
                optional_clause("until", until.as_ref(), test)
            )
        }
        Form::Derived { formula, delay } => {
            format!("state {name} when {}{}.", formula_text(formula), delay_clause(delay))
        }
        Form::Context { list, from, until } => {
            format!(
                "context {name}{} from {} until {}.",
                list_clause("in", list),
                signals_text(from, " or "),
                signals_text(until, " or ")
            )
        }
    }
}

fn unit_header(name: &str, unit: &Unit) -> String {
    let mut header = format!("unit {name}");
    if !unit.listed.is_empty() {
        header += &format!(" keys {}", unit.listed.join(", "));
    }
    if let Some(seconds) = unit.forget {
        header += &format!(" forget after {seconds}s");
    }
    header + " {"
}

fn script_text(Script { name, list, lenient, steps, cancel }: &Script) -> String {
    let lenient = if *lenient { " lenient" } else { "" };
    let first = signals_text(&steps[0].signals, " or ");
    let mut text = format!("script {name}{}{lenient}: {first}", list_clause("in", list));
    for Step { signals, min_seconds, max_seconds } in &steps[1..] {
        let signals = signals_text(signals, " or ");
        text += &format!(" -> {signals} within {min_seconds}s..{max_seconds}s");
    }
    format!("{text}{}.", list_clause("cancel on", cancel))
}

/// Writes the model as a rule file.
pub(crate) fn rules_text(model: &Model) -> String {
    let mut lines = Vec::new();
    for unit in model {
        if let Some(name) = &unit.name {
            lines.push(unit_header(name, unit));
        }
        for (name, form) in &unit.signals {
            lines.push(signal_text(name, form, unit.name.is_some()));
        }
        lines.extend(unit.scripts.iter().map(script_text));
        for Anomaly { name, list, when, suspect } in &unit.anomalies {
            lines.push(format!(
                "anomaly {name}{}{} suspects {suspect}.",
                list_clause("in", list),
                list_clause("when", std::slice::from_ref(when))
            ));
        }
        for (number, (list, links)) in unit.chains.iter().enumerate() {
            let links = links.iter().map(|link| match link {
                Link::Part(part) => part.to_string(),
                Link::Mark(signal) => {
                    format!("[{}]", signals_text(std::slice::from_ref(signal), ""))
                }
            });
            lines.push(format!(
                "chain c{number}{}: {}.",
                list_clause("in", list),
                links.collect::<Vec<_>>().join(" -> ")
            ));
        }
        lines.extend(unit.covers.iter().map(|(coarse, fine)| format!("{coarse} covers {fine}.")));
        if unit.name.is_some() {
            lines.push("}".to_owned());
        }
    }
    lines.join("\n")
}

impl Message {
    pub(crate) fn topic(&self) -> String {
        format!("m/{}/{}", self.key, self.channel)
    }

    pub(crate) fn payload(&self) -> String {
        serde_json::json!({"id": self.id, "a": self.fields[0], "b": self.fields[1]}).to_string()
    }
}

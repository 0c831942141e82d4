//! Random monitors and traffic for them, as data that can be written out as a rule file.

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
    /// Signals, MIN and MAX.
    pub steps: Vec<(Vec<Signal>, u32, u32)>,
    pub cancel: Vec<Signal>,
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
    let global = (generator.events.clone(), generator.states.clone());
    for unit in 0..rng.usize(1..=2) {
        (generator.events, generator.states) = global.clone();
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
            id: (rng.u8(..4) > 0).then(|| KEYS[rng.usize(..4)]),
            fields: [(); 2].map(|()| (rng.u8(..5) > 0).then(|| rng.u32(..4))),
            retained: rng.u8(..15) == 0,
        }
    };
    (0..count).map(message).collect()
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
            let (signal, form) = (format!("{prefix}_{number}"), self.form(name.is_some()));
            if let Form::Event(..) = form { &mut self.events } else { &mut self.states }
                .push(signal.clone());
            unit.signals.push((signal, form));
        }
        for number in 0..self.rng.usize(1..4) {
            let step = |this: &mut Self| {
                (this.signals(), this.rng.u32(..3).saturating_sub(1) * 2, this.rng.u32(2..7))
            };
            let (list, steps, cancel) =
                (self.list(), self.some(2..=4, step), self.some(0..=1, Self::signal));
            unit.scripts.push(Script {
                name: format!("s{number}"),
                list,
                lenient: self.rng.bool(),
                steps,
                cancel,
            });
        }
        for number in 0..self.rng.usize(0..3) {
            let (list, when, suspect) = (self.list(), self.signal(), self.part());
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
        let channel = (self.rng.u8(..5) > 0).then(|| self.rng.u32(..3));
        let topic = Topic { channel, is_keyed_by_id: in_unit && self.rng.u8(..4) == 0 };
        let test = |this: &mut Self| Test(this.rng.usize(..2), this.rng.u32(..3));
        let delay = (self.rng.u8(..3) == 0).then(|| self.rng.u32(1..4));
        match self.rng.u8(..8) {
            0 | 1 if !self.states.is_empty() => Form::Derived { formula: self.formula(2), delay },
            2 => Form::Context { list: self.list(), from: self.signals(), until: self.signals() },
            3..=5 => Form::State { topic, when: test(self), delay, until: self.maybe(test) },
            _ => Form::Event(topic, self.maybe(test)),
        }
    }

    fn formula(&mut self, depth: u32) -> Formula {
        match self.rng.u8(..3) {
            0 if depth > 0 => Formula::And(Box::new([(); 2].map(|()| self.formula(depth - 1)))),
            1 if depth > 0 => Formula::Or(Box::new([(); 2].map(|()| self.formula(depth - 1)))),
            _ => Formula::Is(self.state()),
        }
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

pub(crate) fn written(signals: &[Signal], separator: &str) -> String {
    let one =
        |signal: &Signal| format!("{}{}", if signal.truth { "" } else { "not " }, signal.name);
    signals.iter().map(one).collect::<Vec<_>>().join(separator)
}

fn after<T>(keyword: &str, item: Option<T>, text: impl Fn(T) -> String) -> String {
    item.map(|item| format!(" {keyword} {}", text(item))).unwrap_or_default()
}

fn each(keyword: &str, signals: &[Signal]) -> String {
    after(keyword, Some(signals).filter(|signals| !signals.is_empty()), |signals| {
        written(signals, ", ")
    })
}

fn formula_text(formula: &Formula) -> String {
    match formula {
        Formula::Is(signal) => written(std::slice::from_ref(signal), ""),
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
    let held = |delay: &Option<u32>| after("for", *delay, |seconds| format!("{seconds}s"));
    match form {
        Form::Event(topic, when) => {
            format!("event {name} {}{}.", on(topic), after("when", when.as_ref(), test))
        }
        Form::State { topic, when, delay, until } => {
            format!(
                "state {name} {} when {}{}{}.",
                on(topic),
                test(when),
                held(delay),
                after("until", until.as_ref(), test)
            )
        }
        Form::Derived { formula, delay } => {
            format!("state {name} when {}{}.", formula_text(formula), held(delay))
        }
        Form::Context { list, from, until } => {
            format!(
                "context {name}{} from {} until {}.",
                each("in", list),
                written(from, " or "),
                written(until, " or ")
            )
        }
    }
}

pub(crate) fn rules_text(model: &Model) -> String {
    let mut lines = Vec::new();
    for unit in model {
        let keys = after("keys", Some(&unit.listed).filter(|keys| !keys.is_empty()), |keys| {
            keys.join(", ")
        });
        let forget = after("forget after", unit.forget, |seconds| format!("{seconds}s"));
        lines.extend(unit.name.as_ref().map(|name| format!("unit {name}{keys}{forget} {{")));
        lines.extend(
            unit.signals.iter().map(|(name, form)| signal_text(name, form, unit.name.is_some())),
        );
        for Script { name, list, lenient, steps, cancel } in &unit.scripts {
            let later = steps[1..].iter().map(|(signals, least, most)| {
                format!(" -> {} within {least}s..{most}s", written(signals, " or "))
            });
            let (first, later, lenient) = (
                written(&steps[0].0, " or "),
                later.collect::<String>(),
                if *lenient { " lenient" } else { "" },
            );
            lines.push(format!(
                "script {name}{}{lenient}: {first}{later}{}.",
                each("in", list),
                each("cancel on", cancel)
            ));
        }
        for Anomaly { name, list, when, suspect } in &unit.anomalies {
            lines.push(format!(
                "anomaly {name}{}{} suspects {suspect}.",
                each("in", list),
                each("when", std::slice::from_ref(when))
            ));
        }
        for (number, (list, links)) in unit.chains.iter().enumerate() {
            let links = links.iter().map(|link| match link {
                Link::Part(part) => part.to_string(),
                Link::Mark(signal) => format!("[{}]", written(std::slice::from_ref(signal), "")),
            });
            lines.push(format!(
                "chain c{number}{}: {}.",
                each("in", list),
                links.collect::<Vec<_>>().join(" -> ")
            ));
        }
        lines.extend(unit.covers.iter().map(|(coarse, fine)| format!("{coarse} covers {fine}.")));
        lines.extend(unit.name.as_ref().map(|_| "}".to_owned()));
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

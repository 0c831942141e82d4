//! `check --graph`: the network as Graphviz DOT or as a Mermaid flowchart.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::{self, Write};

use knomes_rules::{GLOBAL, Program, Term, UnitId};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Notation {
    Dot,
    Mermaid,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Shape {
    Topic,
    Signal,
    Rule,
    Part,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Node {
    unit: UnitId,
    shape: Shape,
    label: String,
}

type Edge = (Node, Node, String);

/// Reads edges off the facts that the declarations expand to.
struct Tracer<'a> {
    program: &'a Program,
    nodes: HashMap<Term, Node>,
    /// What each link of a chain stands for: a part, or the signals of a mark.
    links: HashMap<Term, Vec<Node>>,
}

impl Tracer<'_> {
    /// A step stands for its script, and `not(State)` for its state.
    fn node(&self, vertex: &Term) -> Option<Node> {
        let mut wholes = std::iter::successors(Some(vertex), |vertex| vertex.args().first());
        wholes.find_map(|vertex| self.nodes.get(vertex)).cloned()
    }

    fn part(&self, user: &Term, name: &Term) -> Node {
        let unit = self.program.declaration_of(user).map_or(GLOBAL, |declared| declared.unit);
        Node { unit, shape: Shape::Part, label: name.to_plain_string() }
    }

    fn note_link(&mut self, fact: &Term) {
        let (link, node) = match fact.as_goal() {
            Some(("part", [link, part])) => (link, Some(self.part(link, part))),
            Some(("marks", [link, signal])) => (link, self.node(signal)),
            _ => return,
        };
        self.links.entry(link.clone()).or_default().extend(node);
    }

    fn edges(&self, fact: &Term) -> Option<Vec<Edge>> {
        let (user, signal, label) = match fact.as_goal()? {
            ("uses" | "anomaly", [user, signal]) => (user, signal, String::new()),
            ("requires", [user, signal]) => (user, signal, "in".into()),
            ("turns_on", [user, signal]) => (user, signal, "from".into()),
            ("turns_off", [user, signal]) => (user, signal, "until".into()),
            ("cancel_on", [user, signal]) => (user, signal, "cancel on".into()),
            ("option", [step, _, signal]) => {
                (step, signal, format!("step {}", step.args().get(1)?))
            }
            ("suspected", [anomaly, part]) => {
                return Some(vec![(
                    self.node(anomaly)?,
                    self.part(anomaly, part),
                    "suspects".into(),
                )]);
            }
            ("covers", [unit, whole, part]) => {
                return Some(vec![(
                    self.part(unit, whole),
                    self.part(unit, part),
                    "covers".into(),
                )]);
            }
            ("feeds", [upstream, link]) => {
                let chain = link.args().first()?.args().last()?.to_plain_string();
                let (from, to) = (self.links.get(upstream)?, self.links.get(link)?);
                let pairs = from.iter().flat_map(|from| to.iter().map(move |to| (from, to)));
                return Some(pairs.map(|(a, b)| (a.clone(), b.clone(), chain.clone())).collect());
            }
            _ => return None,
        };
        let not = if matches!(signal.as_goal(), Some(("not", _))) { " not" } else { "" };
        Some(vec![(self.node(signal)?, self.node(user)?, (label + not).trim().into())])
    }
}

fn trace(program: &Program) -> (BTreeSet<Node>, BTreeSet<Edge>) {
    let mut tracer = Tracer { program, nodes: HashMap::new(), links: HashMap::new() };
    for outline in program.outline.iter().filter(|outline| outline.keyword != "chain") {
        let is_rule = matches!(outline.keyword, "script" | "anomaly");
        let shape = if is_rule { Shape::Rule } else { Shape::Signal };
        let label = format!("{} {}", outline.keyword, outline.name);
        let node = Node { unit: outline.unit, shape, label };
        tracer.nodes.extend(outline.vertex.clone().map(|vertex| (vertex, node)));
    }
    let mut nodes = BTreeSet::from_iter(tracer.nodes.values().cloned());
    for (unit, declared) in program.units.iter().enumerate() {
        let born = Node { unit, shape: Shape::Signal, label: "born".into() };
        tracer.nodes.insert(Term::named("born", [declared.vertex.clone()]), born);
    }
    program.network().for_each(|fact| tracer.note_link(&fact));
    let mut edges: BTreeSet<Edge> =
        program.network().flat_map(|it| tracer.edges(&it)).flatten().collect();
    let topic = |unit, label| Node { unit, shape: Shape::Topic, label };
    for input in &program.inputs {
        let from = topic(input.unit, input.filter.to_string());
        edges.extend(tracer.node(&input.vertex).map(|to| (from, to, String::new())));
    }
    for trigger in &program.triggers {
        let label = format!("call {}", program.user.predicates[trigger.predicate].name);
        let to = Node { unit: GLOBAL, shape: Shape::Rule, label };
        edges.insert((topic(GLOBAL, trigger.filter.to_string()), to, String::new()));
    }
    nodes.extend(edges.iter().flat_map(|(from, to, _)| [from.clone(), to.clone()]));
    (nodes, edges)
}

impl Notation {
    fn quoted(self, text: &str) -> String {
        let escaped = |c: char| match (self, c) {
            (Notation::Dot, '"' | '\\') => format!("\\{c}"),
            (Notation::Mermaid, '"' | '#' | '<' | '>' | '&' | '`') => format!("#{};", u32::from(c)),
            _ if c.is_control() => " ".into(),
            _ => c.into(),
        };
        format!("\"{}\"", String::from_iter(text.chars().map(escaped)))
    }

    fn node(self, id: usize, node: &Node) -> String {
        let (dot, open, close) = match node.shape {
            Shape::Topic => ("note", "[/", "/]"),
            Shape::Signal => ("ellipse", "([", "])"),
            Shape::Rule => ("hexagon", "{{", "}}"),
            Shape::Part => ("box", "[", "]"),
        };
        let label = self.quoted(&node.label);
        match self {
            Notation::Dot => format!("n{id} [label={label}, shape={dot}];"),
            Notation::Mermaid => format!("n{id}{open}{label}{close}"),
        }
    }

    fn edge(self, from: usize, to: usize, label: &str) -> String {
        match self {
            Notation::Dot => format!("n{from} -> n{to} [label={}];", self.quoted(label)),
            Notation::Mermaid if label.is_empty() => format!("n{from} --> n{to}"),
            Notation::Mermaid => format!("n{from} -->|{}| n{to}", self.quoted(label)),
        }
    }

    /// The lines before and after a unit's nodes.
    fn group(self, unit: UnitId, name: &str) -> [String; 2] {
        let label = self.quoted(&format!("unit {name}"));
        match self {
            Notation::Dot => [format!("subgraph cluster_{unit} {{ label={label};"), "}".into()],
            Notation::Mermaid => [format!("subgraph u{unit} [{label}]"), "end".into()],
        }
    }
}

pub(super) fn draw(program: &Program, notation: Notation, out: &mut dyn Write) -> io::Result<()> {
    let (nodes, edges) = trace(program);
    let nodes = Vec::from_iter(nodes.iter().zip(0..));
    let ids = BTreeMap::from_iter(nodes.iter().copied());
    let (head, foot) = match notation {
        Notation::Dot => ("digraph rules {\n  rankdir=LR;", "}\n"),
        Notation::Mermaid => ("flowchart LR", ""),
    };
    writeln!(out, "{head}")?;
    for members in nodes.chunk_by(|a, b| a.0.unit == b.0.unit) {
        let unit = members[0].0.unit;
        let mut lines = Vec::from_iter(members.iter().map(|(node, id)| notation.node(*id, node)));
        if let Some([open, close]) = program.unit_name(unit).map(|it| notation.group(unit, it)) {
            let inside = lines.into_iter().map(|line| format!("  {line}"));
            lines = [open].into_iter().chain(inside).chain([close]).collect();
        }
        lines.iter().try_for_each(|line| writeln!(out, "  {line}"))?;
    }
    for (from, to, label) in &edges {
        writeln!(out, "  {}", notation.edge(ids[from], ids[to], label))?;
    }
    write!(out, "{foot}")
}

//! `check --graph`: writes the network as Graphviz DOT or as a Mermaid flowchart.

use std::collections::BTreeMap;
use std::io::{self, Write};

use knomes_rules::{Program, UnitId};

use super::network::{Diagram, DiagramEdge, DiagramNode, NodeKind};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Notation {
    Dot,
    Mermaid,
}

pub(super) fn draw(program: &Program, notation: Notation, out: &mut dyn Write) -> io::Result<()> {
    let diagram = Diagram::of(program);
    let nodes: Vec<&DiagramNode> = diagram.nodes.iter().collect();
    let ids: BTreeMap<&DiagramNode, usize> = diagram.nodes.iter().zip(0..).collect();
    write!(out, "{}", notation.header())?;
    for members in nodes.chunk_by(|a, b| a.unit == b.unit) {
        let unit = members[0].unit;
        let lines = members.iter().map(|node| notation.node(ids[node], node));
        if let Some(name) = program.unit_name(unit) {
            writeln!(out, "  {}", notation.unit_start(unit, name))?;
            for line in lines {
                writeln!(out, "    {line}")?;
            }
            writeln!(out, "  {}", notation.unit_end())?;
        } else {
            for line in lines {
                writeln!(out, "  {line}")?;
            }
        }
    }
    for DiagramEdge { from, to, label } in &diagram.edges {
        writeln!(out, "  {}", notation.edge(ids[from], ids[to], label))?;
    }
    write!(out, "{}", notation.footer())
}

impl Notation {
    fn header(self) -> &'static str {
        match self {
            Notation::Dot => "digraph rules {\n  rankdir=LR;\n",
            Notation::Mermaid => "flowchart LR\n",
        }
    }

    fn footer(self) -> &'static str {
        match self {
            Notation::Dot => "}\n",
            Notation::Mermaid => "",
        }
    }

    fn unit_start(self, unit: UnitId, name: &str) -> String {
        let label = self.quoted(&format!("unit {name}"));
        match self {
            Notation::Dot => format!("subgraph cluster_{unit} {{ label={label};"),
            Notation::Mermaid => format!("subgraph u{unit} [{label}]"),
        }
    }

    fn unit_end(self) -> &'static str {
        match self {
            Notation::Dot => "}",
            Notation::Mermaid => "end",
        }
    }

    fn node(self, id: usize, node: &DiagramNode) -> String {
        let label = self.quoted(&node.label);
        match (self, node.kind) {
            (Notation::Dot, NodeKind::Topic) => format!("n{id} [label={label}, shape=note];"),
            (Notation::Dot, NodeKind::Value) => {
                format!("n{id} [label={label}, shape=box, style=rounded];")
            }
            (Notation::Dot, NodeKind::Signal) => format!("n{id} [label={label}, shape=ellipse];"),
            (Notation::Dot, NodeKind::Rule) => format!("n{id} [label={label}, shape=hexagon];"),
            (Notation::Dot, NodeKind::Part) => format!("n{id} [label={label}, shape=box];"),
            (Notation::Mermaid, NodeKind::Topic) => format!("n{id}[/{label}/]"),
            (Notation::Mermaid, NodeKind::Value) => format!("n{id}({label})"),
            (Notation::Mermaid, NodeKind::Signal) => format!("n{id}([{label}])"),
            (Notation::Mermaid, NodeKind::Rule) => format!("n{id}{{{{{label}}}}}"),
            (Notation::Mermaid, NodeKind::Part) => format!("n{id}[{label}]"),
        }
    }

    fn edge(self, from: usize, to: usize, label: &str) -> String {
        match self {
            Notation::Dot => format!("n{from} -> n{to} [label={}];", self.quoted(label)),
            Notation::Mermaid if label.is_empty() => format!("n{from} --> n{to}"),
            Notation::Mermaid => format!("n{from} -->|{}| n{to}", self.quoted(label)),
        }
    }

    fn quoted(self, text: &str) -> String {
        let escape = |c: char| match (self, c) {
            (Notation::Dot, '"' | '\\') => format!("\\{c}"),
            (Notation::Mermaid, '"' | '#' | '<' | '>' | '&' | '`') => format!("#{};", u32::from(c)),
            _ if c.is_control() => " ".into(),
            _ => c.into(),
        };
        let escaped: String = text.chars().map(escape).collect();
        format!("\"{escaped}\"")
    }
}

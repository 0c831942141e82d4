//! Finds the nodes and edges for `check --graph` in the facts that the declarations expand to.

use std::collections::{BTreeSet, HashMap};

use knomes_rules::{GLOBAL, Program, Term, UnitId};

/// What a node stands for. Each kind is drawn in its own shape.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum NodeKind {
    Topic,
    /// A value, a window or a schedule.
    Value,
    Signal,
    Rule,
    Part,
}

/// A node of the diagram. The unit is the first field, so that a unit's nodes sort together.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DiagramNode {
    pub unit: UnitId,
    pub kind: NodeKind,
    pub label: String,
}

/// An arrow of the diagram. Its label may be empty.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DiagramEdge {
    pub from: DiagramNode,
    pub to: DiagramNode,
    pub label: String,
}

/// The network as it is drawn, in a fixed order.
pub(super) struct Diagram {
    pub nodes: BTreeSet<DiagramNode>,
    pub edges: BTreeSet<DiagramEdge>,
}

impl Diagram {
    pub(super) fn of(program: &Program) -> Diagram {
        let mut index = NodeIndex::of_declarations(program);
        let mut nodes: BTreeSet<DiagramNode> = index.by_vertex.values().cloned().collect();
        // These nodes are drawn only if an edge touches them.
        index.add_born_signals();
        for fact in program.network() {
            index.add_computed(&fact);
            index.add_chain_link(&fact);
        }

        let mut edges = BTreeSet::new();
        for fact in program.network() {
            edges.extend(index.edges_of(&fact).unwrap_or_default());
        }
        for input in &program.tables().listeners {
            if let Some(to) = index.node(&input.vertex) {
                edges.insert(topic_edge(input.unit, input.topic.to_string(), to));
            }
        }
        for trigger in &program.tables().calls {
            let label = format!("call {}", program.user.predicates[trigger.predicate].name);
            let to = DiagramNode { unit: GLOBAL, kind: NodeKind::Rule, label };
            edges.insert(topic_edge(GLOBAL, trigger.topic.to_string(), to));
        }
        for edge in &edges {
            nodes.insert(edge.from.clone());
            nodes.insert(edge.to.clone());
        }
        Diagram { nodes, edges }
    }
}

fn topic_edge(unit: UnitId, filter: String, to: DiagramNode) -> DiagramEdge {
    let from = DiagramNode { unit, kind: NodeKind::Topic, label: filter };
    DiagramEdge { from, to, label: String::new() }
}

/// Finds the nodes that stand for the terms in a fact.
struct NodeIndex<'a> {
    program: &'a Program,
    by_vertex: HashMap<Term, DiagramNode>,
    /// What each link of a chain stands for: a part, or the signals of a mark.
    by_chain_link: HashMap<Term, Vec<DiagramNode>>,
}

impl<'a> NodeIndex<'a> {
    fn of_declarations(program: &'a Program) -> NodeIndex<'a> {
        let mut by_vertex = HashMap::new();
        for outline in &program.outline {
            let kind = match outline.keyword {
                // A chain is drawn as edges between its links.
                "chain" => continue,
                "script" | "anomaly" => NodeKind::Rule,
                "value" => NodeKind::Value,
                _ => NodeKind::Signal,
            };
            if let Some(vertex) = &outline.vertex {
                let label = format!("{} {}", outline.keyword, outline.name);
                by_vertex.insert(vertex.clone(), DiagramNode { unit: outline.unit, kind, label });
            }
        }
        NodeIndex { program, by_vertex, by_chain_link: HashMap::new() }
    }

    fn add_born_signals(&mut self) {
        for (unit, declared) in self.program.units.iter().enumerate() {
            let node = DiagramNode { unit, kind: NodeKind::Signal, label: "born".into() };
            self.by_vertex.insert(Term::named("born", [declared.vertex.clone()]), node);
        }
    }

    /// Does nothing unless the fact declares a window or a schedule.
    fn add_computed(&mut self, fact: &Term) {
        if let Some(("window" | "schedule", [vertex])) = fact.as_goal()
            && let Some(written) = vertex.args().last()
        {
            let unit = self.program.declaration_of(vertex).map_or(GLOBAL, |declared| declared.unit);
            let node =
                DiagramNode { unit, kind: NodeKind::Value, label: written.to_plain_string() };
            self.by_vertex.insert(vertex.clone(), node);
        }
    }

    /// Does nothing unless the fact says what a link of a chain stands for.
    fn add_chain_link(&mut self, fact: &Term) {
        let (link, node) = match fact.as_goal() {
            Some(("part", [link, part])) => (link, Some(self.part(link, part))),
            Some(("marks", [link, signal])) => (link, self.node(signal)),
            _ => return,
        };
        self.by_chain_link.entry(link.clone()).or_default().extend(node);
    }

    /// A vertex with no node of its own has that of its first argument. So a step is drawn as its
    /// script, and `not(State)` as its state.
    fn node(&self, vertex: &Term) -> Option<DiagramNode> {
        let mut candidates = std::iter::successors(Some(vertex), |vertex| vertex.args().first());
        candidates.find_map(|vertex| self.by_vertex.get(vertex)).cloned()
    }

    /// The node of the part `name`, in the unit of the vertex that mentions it.
    fn part(&self, mentioned_by: &Term, name: &Term) -> DiagramNode {
        let declaration = self.program.declaration_of(mentioned_by);
        let unit = declaration.map_or(GLOBAL, |declaration| declaration.unit);
        DiagramNode { unit, kind: NodeKind::Part, label: name.to_plain_string() }
    }

    /// Returns `None` for a fact that is not drawn.
    fn edges_of(&self, fact: &Term) -> Option<Vec<DiagramEdge>> {
        let edge = match fact.as_goal()? {
            // An anomaly and the state of its own condition are one node.
            ("anomaly", [anomaly, state]) if state.args().first() == Some(anomaly) => return None,
            ("per", [anomaly, value]) if self.node(value) != self.node(anomaly) => {
                self.signal_edge(value, anomaly, "per")?
            }
            ("uses" | "anomaly", [user, signal]) => self.signal_edge(signal, user, "")?,
            ("requires", [user, signal]) => self.signal_edge(signal, user, "in")?,
            ("turns_on", [user, signal]) => self.signal_edge(signal, user, "from")?,
            ("turns_off", [user, signal]) => self.signal_edge(signal, user, "until")?,
            ("cancel_on", [user, signal]) => self.signal_edge(signal, user, "cancel on")?,
            ("option", [step, _, signal]) => {
                self.signal_edge(signal, step, &format!("step {}", step.args().get(1)?))?
            }
            ("suspected", [anomaly, part]) => DiagramEdge {
                from: self.node(anomaly)?,
                to: self.part(anomaly, part),
                label: "suspects".into(),
            },
            ("covers", [unit, whole, part]) => DiagramEdge {
                from: self.part(unit, whole),
                to: self.part(unit, part),
                label: "covers".into(),
            },
            ("feeds", [upstream, link]) => return self.chain_edges(upstream, link),
            _ => return None,
        };
        Some(vec![edge])
    }

    /// An edge from a signal to the declaration that uses it.
    fn signal_edge(&self, signal: &Term, user: &Term, label: &str) -> Option<DiagramEdge> {
        let negation = if matches!(signal.as_goal(), Some(("not", _))) { " not" } else { "" };
        let previous =
            if matches!(signal.as_goal(), Some(("previous", _))) { " previous" } else { "" };
        let label = format!("{label}{negation}{previous}").trim().into();
        Some(DiagramEdge { from: self.node(signal)?, to: self.node(user)?, label })
    }

    /// An edge from each node of one link to each node of the next, with the name of the chain.
    fn chain_edges(&self, upstream: &Term, link: &Term) -> Option<Vec<DiagramEdge>> {
        let chain = link.args().first()?.args().last()?.to_plain_string();
        let mut edges = Vec::new();
        for from in self.by_chain_link.get(upstream)? {
            for to in self.by_chain_link.get(link)? {
                edges.push(DiagramEdge {
                    from: from.clone(),
                    to: to.clone(),
                    label: chain.clone(),
                });
            }
        }
        Some(edges)
    }
}

//! Expands derived conditions and expressions: resolves their names, and gives each function over
//! time a window.

use foldhash::HashMap;
use xxhash_rust::xxh3::Xxh3;

use super::fields::messages_of;
use super::readings::without_not;
use super::symbols::Expected;
use super::{Expander, nothing, signal_vertex, unknown};
use crate::attachment::Computation;
use crate::declaration::{Declared, GLOBAL, UnitId};
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, Value};
use crate::syntax::ast::{DeclarationKind, DerivedOperand, Name, Signal, WindowCall};
use crate::term::Term;
use crate::window::WindowFunction;

/// A derived expression as it is written.
type Written = Expr<DerivedOperand>;

impl Expander<'_> {
    /// Converts the `when` or the `until` of a derived state to the term that the library reads.
    /// `role` is that keyword.
    pub(super) fn formula(&mut self, state: &Term, role: &str, condition: &Written) -> Term {
        if self.has_only_states(condition) {
            return self.state_formula(state, condition);
        }
        let vertex = Term::named(role, [state.clone()]);
        let expr = self.expression(state, condition);
        self.compute(&vertex, Computation::Truth(expr));
        Term::named("expression", [vertex])
    }

    /// Whether the condition is made of `and`, `or`, `not` and the names of states. A name that is
    /// not declared counts as a state, so that it is reported and is not taken for a text.
    fn has_only_states(&self, condition: &Written) -> bool {
        match condition {
            Expr::Leaf(DerivedOperand::Name { name, literal }) => {
                match self.symbols.find(self.current, name) {
                    Some(declaration) => !declaration.kind.is_value(),
                    None => !matches!(literal, Some(Value::Bool(_))),
                }
            }
            Expr::Not(_) | Expr::And(_) | Expr::Or(_) => {
                condition.operands().iter().all(|operand| self.has_only_states(operand))
            }
            _ => false,
        }
    }

    fn state_formula(&mut self, state: &Term, condition: &Written) -> Term {
        match condition {
            Expr::Leaf(DerivedOperand::Name { name, .. }) => {
                let used = self.operand(name).unwrap_or_else(nothing);
                self.add_use(state, &used);
                used
            }
            Expr::Not(operand) => Term::named("not", [self.state_formula(state, operand)]),
            Expr::And(operands) => self.balanced("and", state, operands),
            _ => self.balanced("or", state, condition.operands()),
        }
    }

    /// Joins the operands as a balanced tree, so that a long `a or b or …` is not a deep term.
    fn balanced(&mut self, operator: &str, state: &Term, operands: &[Written]) -> Term {
        if let [only] = operands {
            return self.state_formula(state, only);
        }
        let (left, right) = operands.split_at(operands.len() / 2);
        Term::named(
            operator,
            [self.balanced(operator, state, left), self.balanced(operator, state, right)],
        )
    }

    /// Resolves the names in an expression, and records that `reader` uses them.
    pub(super) fn expression(&mut self, reader: &Term, written: &Written) -> Expr<Term> {
        let expr = self.resolve_leaves(written);
        for used in expr.leaves() {
            self.add_use(reader, used);
        }
        expr
    }

    fn resolve_leaves(&mut self, written: &Written) -> Expr<Term> {
        written.map(&mut |leaf| {
            let vertex = match leaf {
                DerivedOperand::Name { name, literal: Some(literal) }
                    if self.symbols.find(self.current, name).is_none() =>
                {
                    return Expr::Constant(literal.clone());
                }
                DerivedOperand::Name { name, .. } => self.operand(name),
                DerivedOperand::Previous(name) => self.previous(name),
                DerivedOperand::Window(call) => Some(self.window(call)),
            };
            Expr::Leaf(vertex.unwrap_or_else(nothing))
        })
    }

    fn add_use(&mut self, reader: &Term, used: &Term) {
        if self.graph.add_read(reader, used) {
            self.fact("uses", [reader, used]);
        }
    }

    pub(super) fn compute(&mut self, vertex: &Term, computation: Computation) {
        self.expansion.tables.computations.push((vertex.clone(), computation));
    }

    /// The vertex of a value or a state.
    fn operand(&mut self, name: &Name) -> Option<Term> {
        let signal = Signal { name: name.clone(), negated: false };
        Some(self.resolve(&signal, Expected::Operand)?.vertex)
    }

    fn previous(&mut self, name: &Name) -> Option<Term> {
        let value = self.operand(name)?;
        let kind = &self.symbols.find(self.current, name)?.kind;
        if matches!(kind, DeclarationKind::UnparsedSignal) {
            return None;
        }
        if !kind.is_value() {
            let text = &name.text;
            let error = Diagnostic::error(name.span, format!("`{text}` is a state, not a value"));
            let hint = format!("only a value has samples; for a state, try `ago({text}, 1m)`");
            self.diagnostics.push(error.hint(hint));
            return None;
        }
        let previous = Term::named("previous", [value.clone()]);
        if self.graph.has_previous.insert(value.clone()) {
            self.graph.name(&previous, &format!("previous({})", name.text));
            self.graph.add_read(&previous, &value);
        }
        Some(previous)
    }

    /// The vertex of a function over time. It is named after its text and not after the declaration
    /// that has it, so a change to the rest of that declaration keeps what the window holds.
    fn window(&mut self, call: &WindowCall) -> Term {
        let unit = self.owner_of_window(&call.input);
        let window = self.symbols.vertex_of_kind("window", unit, &call.written);
        // The input is resolved at each use, because each use has its own errors and its own order.
        let counted = match Signal::of(&call.input) {
            Some(signal) if call.spec.function == WindowFunction::Count => Some(signal),
            _ => None,
        };
        let input = match counted {
            Some(signal) => WindowInput::Signal(match self.resolve(&signal, Expected::Counted) {
                Some(resolved) => signal_vertex(&signal, resolved.vertex),
                None => nothing(),
            }),
            None => WindowInput::Expression(self.resolve_leaves(&call.input)),
        };
        if !self.expansion.declarations.contains_key(&window) {
            self.declare_window(&window, unit, call, input);
        }
        // A global window must come after the global values that it reads, which a unit may
        // precede. So it gets its place among the stages with its first global reader, or last.
        if unit == self.current_unit() && self.unplaced_windows.shift_remove(&window) {
            self.fact("computed", [&window]);
        }
        window
    }

    /// A window that reads only what is global is the same for all instances, so they share one.
    fn owner_of_window(&self, input: &Written) -> UnitId {
        let is_global = input.leaves().into_iter().all(|leaf| match leaf {
            DerivedOperand::Name { name, literal } => match self.symbols.find(self.current, name) {
                Some(declaration) => declaration.unit == GLOBAL,
                None => literal.is_some(),
            },
            DerivedOperand::Previous(name) => {
                self.symbols.find(self.current, name).is_some_and(|value| value.unit == GLOBAL)
            }
            DerivedOperand::Window(inner) => self.owner_of_window(&inner.input) == GLOBAL,
        });
        if is_global { GLOBAL } else { self.current_unit() }
    }

    fn declare_window(
        &mut self,
        window: &Term,
        unit: UnitId,
        call: &WindowCall,
        input: WindowInput,
    ) {
        self.expansion.declarations.insert(window.clone(), Declared { unit, fingerprint: 0 });
        self.expansion.tables.windows.push((window.clone(), call.spec));
        self.unplaced_windows.insert(window.clone());
        self.graph.name(window, &call.written);
        self.fact("owner", [window, &self.symbols.unit_vertex(unit)]);
        self.fact("window", [window]);
        self.fact("value", [window, &unknown()]);
        match input {
            WindowInput::Signal(signal) => {
                self.fact("counts", [window, &signal]);
                self.fact("uses", [window, &signal]);
                self.graph.add_read(window, without_not(&signal));
            }
            WindowInput::Expression(expr) => {
                for used in expr.leaves() {
                    self.add_use(window, used);
                }
                self.compute(window, Computation::Value(expr));
            }
        }
    }

    /// Places the remaining windows among the stages, and gives every window its fingerprint.
    pub(super) fn finish_windows(&mut self) {
        for window in std::mem::take(&mut self.unplaced_windows) {
            self.fact("computed", [&window]);
        }
        let mut digests = HashMap::default();
        for vertex in self.graph.in_dependency_order() {
            let digest = self.digest(vertex, &digests);
            digests.insert(vertex, digest);
        }
        for (window, _) in &self.expansion.tables.windows {
            if let Some(declared) = self.expansion.declarations.get_mut(window) {
                declared.fingerprint = digests.get(window).copied().unwrap_or_default();
            }
        }
    }

    /// A hash of the values that a vertex is computed from, without looking through any state.
    /// `digests` has those of all that it reads.
    ///
    /// If a value comes to mean something else, the past of a window over it no longer counts. A
    /// constant or a value from a table is a limit, and a change to one of those keeps the window.
    /// So does a change to a signal's condition, but not one to the messages that it reads.
    fn digest(&self, vertex: &Term, digests: &HashMap<&Term, u64>) -> u64 {
        let mut hasher = Xxh3::new();
        let reads = self.graph.reads(vertex);
        let is_limit = self.graph.listener(vertex).is_none() && reads.is_empty();
        let is_declared_value = vertex.as_goal().is_some_and(|(kind, _)| kind == "signal");
        if is_declared_value
            && !is_limit
            && let Some(declared) = self.expansion.declarations.get(vertex)
        {
            hasher.update(&declared.fingerprint.to_le_bytes());
        }
        for read in reads {
            if let Some(digest) = digests.get(read) {
                hasher.update(&digest.to_le_bytes());
            } else if let Some(signal) = self.graph.listener(read) {
                hasher.update(messages_of(&self.expansion.tables.listeners[signal]).as_bytes());
            }
        }
        hasher.digest()
    }
}

/// What a window is given.
enum WindowInput {
    /// The signal that it counts.
    Signal(Term),
    Expression(Expr<Term>),
}

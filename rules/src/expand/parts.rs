//! Expands the declarations about parts: chains, `covers` and `shared`.

use foldhash::HashMap;

use super::Expander;
use super::symbols::{Expected, declared_twice};
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Declaration, DeclarationKind, Link, Name, Signal};
use crate::term::Term;

impl Expander<'_> {
    pub(super) fn chain(&mut self, chain: &Term, required: &[Signal], links: &[Link]) {
        self.require(chain, required);
        let mut upstream = None;
        for (number, link) in (1..).zip(links) {
            let vertex = Term::named("link", [chain.clone(), Term::Int(number)]);
            self.fact("link", [chain, &vertex]);
            if let Some(upstream) = upstream.replace(vertex.clone()) {
                self.fact("feeds", [&upstream, &vertex]);
            }
            match link {
                Link::Part(part) => self.fact("part", [&vertex, &Term::atom(&part.text)]),
                Link::Mark(signals) => {
                    self.relate("marks", &vertex, signals, Expected::Signal);
                }
            }
        }
        if !links.iter().any(|link| matches!(link, Link::Mark(_))) {
            let name = self.current_name();
            self.diagnostics.push(
                Diagnostic::warning(
                    name.span,
                    "this chain has no mark, so no alert will name its parts",
                )
                .hint("put signals in square brackets, as in `relay -> valve -> [open]`"),
            );
        }
    }

    pub(super) fn shared_parts(&mut self) {
        let known_parts = part_names(&self.syntax.declarations);
        let mut seen = HashMap::default();
        for (part, shared) in &self.syntax.shared {
            if let Some(first) = seen.insert(&part.text, part) {
                self.diagnostics.push(declared_twice("shared part", part, first));
            } else if !known_parts.contains(&part.text.as_str()) {
                let message = format!("no chain or anomaly has the part `{}`", part.text);
                let warning = Diagnostic::warning(part.span, message)
                    .hint("only alerts that suspect it are grouped")
                    .suggest(&part.text, known_parts.iter().copied());
                self.diagnostics.push(warning);
            }
            self.expansion.shared.insert(part.text.clone(), *shared);
        }
    }

    pub(super) fn covers(&mut self, unit: &Term, assembly: &Term, sub_parts: &[Name]) {
        for part in sub_parts {
            self.fact("covers", [unit, assembly, &Term::atom(&part.text)]);
        }
    }
}

/// Every part that the declarations mention, with repeats.
fn part_names(declarations: &[Declaration]) -> Vec<&str> {
    let mut parts = Vec::new();
    for declaration in declarations {
        match &declaration.kind {
            DeclarationKind::Chain { links, .. } => {
                parts.extend(links.iter().filter_map(Link::part))
            }
            DeclarationKind::Covers { sub_parts } => {
                parts.push(&declaration.name);
                parts.extend(sub_parts);
            }
            DeclarationKind::Anomaly(anomaly) => parts.extend(&anomaly.suspects),
            DeclarationKind::Event { .. }
            | DeclarationKind::State { .. }
            | DeclarationKind::Derived(_)
            | DeclarationKind::Value { .. }
            | DeclarationKind::Scheduled { .. }
            | DeclarationKind::Context { .. }
            | DeclarationKind::Script(_)
            | DeclarationKind::UnparsedSignal => {}
        }
    }
    parts.into_iter().map(|part| part.text.as_str()).collect()
}

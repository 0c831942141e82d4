//! Expands chains and `covers`.

use foldhash::HashMap;

use super::Expander;
use super::names::{Wanted, declared_twice};
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Form, Link, Name, Signal};
use crate::term::Term;

impl<'a> Expander<'a> {
    pub(super) fn chain(&mut self, chain: &Term, list: &[Signal], links: &[Link]) {
        self.list(chain, list);
        let mut upstream = None;
        for (number, link) in (1..).zip(links) {
            let vertex = Term::named("link", [chain.clone(), Term::Int(number)]);
            self.fact("link", [chain, &vertex]);
            if let Some(upstream) = upstream.replace(vertex.clone()) {
                self.fact("feeds", [&upstream, &vertex]);
            }
            match link {
                Link::Part(part) => self.fact("part", [&vertex, &Term::atom(&part.text)]),
                Link::Mark(signals) => self.relate("marks", &vertex, signals, Wanted::Signal),
            }
        }
        if !links.iter().any(|link| matches!(link, Link::Mark(_))) {
            let name = &self.syntax.declarations[self.current].name;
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
        let parts = |form: &'a Form| match form {
            Form::Chain { links, .. } => links.iter().filter_map(Link::part).collect(),
            Form::Covers { finer: parts } | Form::Anomaly { suspects: parts, .. } => {
                parts.iter().collect()
            }
            _ => Vec::new(),
        };
        let declarations = &self.syntax.declarations;
        let coarse = declarations
            .iter()
            .filter(|it| matches!(it.form, Form::Covers { .. }))
            .map(|it| &it.name);
        let named = || {
            declarations
                .iter()
                .flat_map(|it| parts(&it.form))
                .chain(coarse.clone())
                .map(|part| &*part.text)
        };
        let mut first_named = HashMap::default();
        for (part, shared) in &self.syntax.shared {
            if let Some(first) = first_named.insert(&part.text, part) {
                self.diagnostics.push(declared_twice("shared part", part, first));
            } else if !named().any(|name| name == part.text) {
                let warning = Diagnostic::warning(
                    part.span,
                    format!("no chain or anomaly has the part `{}`", part.text),
                );
                self.diagnostics.push(
                    warning
                        .hint("only alerts that suspect it are grouped")
                        .suggest(&part.text, named()),
                );
            }
            self.network.shared.insert(part.text.clone(), *shared);
        }
    }

    pub(super) fn covers(&mut self, unit: &Term, coarse: &Term, finer: &[Name]) {
        for part in finer {
            self.fact("covers", [unit, coarse, &Term::atom(&part.text)]);
        }
    }
}

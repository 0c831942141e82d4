//! Expands chains and `covers`.

use super::Expander;
use super::names::Wanted;
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Link, Name, Signal};
use crate::term::Term;

impl Expander<'_> {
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

    pub(super) fn covers(&mut self, unit: &Term, coarse: &Term, finer: &[Name]) {
        for part in finer {
            self.fact("covers", [unit, coarse, &Term::atom(&part.text)]);
        }
    }
}

//! The lint for script steps that no chain marks.

use foldhash::HashSet;

use super::{Linter, SignalRef};
use crate::syntax::ast::{Declaration, DeclarationKind, Link, Signal};

impl Linter<'_> {
    /// Warns of script steps that no chain marks. Rules without any mark do not want suspects.
    pub(super) fn unmarked_steps(&mut self) {
        let declarations = &self.syntax.declarations;
        let mut marked = HashSet::default();
        for Declaration { unit, kind, .. } in declarations {
            if let DeclarationKind::Chain { links, .. } = kind {
                marked.extend(marks(links).filter_map(|mark| self.resolve(*unit, mark)));
            }
        }
        if marked.is_empty() {
            return;
        }
        for Declaration { unit, kind, .. } in declarations {
            let DeclarationKind::Script(script) = kind else { continue };
            // A heartbeat waits for the signal that started it, so it needs no chain.
            let starts = self.resolve_all(*unit, &script.steps[0].signals);
            let is_covered =
                |signal: SignalRef| marked.contains(&signal) || starts.contains(&Some(signal));
            for step in &script.steps[1..] {
                if self.resolve_all(*unit, &step.signals).into_iter().flatten().any(is_covered) {
                    continue;
                }
                let written = Signal::any_of(&step.signals);
                let message = format!("no chain marks `{written}`, so its alerts name no suspect");
                let hint = format!("add `part -> [{written}]` to a chain");
                self.warn(step.signals[0].name.span, message, hint);
            }
        }
    }
}

/// The signals in the square brackets of a chain.
pub(super) fn marks(links: &[Link]) -> impl Iterator<Item = &Signal> {
    links.iter().flat_map(|link| match link {
        Link::Mark(signals) => &signals[..],
        Link::Part(_) => &[],
    })
}

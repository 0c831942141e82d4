//! The compiler's driver: runs the phases in order, for a knowledge base or for one query.

use crate::declaration::{Input, PayloadRule};
use crate::diagnostic::Diagnostics;
use crate::logic::{self, Dialect, Logic, Query, Trigger};
use crate::program::Program;
use crate::source::Source;
use crate::tables::Tables;
use crate::{expand, library, outline, syntax};

/// The result of [`compile()`].
pub struct Compiled {
    /// The program, or `None` if there is an error among the diagnostics.
    pub program: Option<Program>,
    /// The errors and warnings of all phases.
    pub diagnostics: Diagnostics,
}

/// Compiles the files of a knowledge base, in the order given.
pub fn compile(sources: &[Source]) -> Compiled {
    let mut diagnostics = Diagnostics::default();
    let syntax = syntax::parse(sources, &mut diagnostics);
    let mut user = Logic::default();
    let calls = logic::lower(&mut user, &syntax, sources, Dialect::User, &mut diagnostics);
    let expansion = expand::expand(&syntax, &user, sources, &mut diagnostics);
    if diagnostics.errors() > 0 {
        return Compiled { program: None, diagnostics };
    }
    let outline = outline::build(&syntax, expansion.vertices, sources);
    let tables = Tables { calls, payloads: syntax.payloads, ..expansion.tables };
    let mut program = Program {
        units: expansion.units,
        declarations: expansion.declarations,
        inputs: tables.listeners.iter().filter_map(Input::from_listener).collect(),
        triggers: tables.calls.iter().filter_map(Trigger::from_statement).collect(),
        shared: expansion.shared,
        outline,
        payloads: tables.payloads.iter().filter_map(PayloadRule::from_statement).collect(),
        monitor: library::link(expansion.facts),
        user,
    };
    program.monitor.tables = tables;
    Compiled { program: Some(program), diagnostics }
}

impl Program {
    /// Compiles a query against this program. Render its errors with `source` as the only file.
    pub fn query(&self, source: &Source) -> Result<Query, Diagnostics> {
        let mut diagnostics = Diagnostics::default();
        let Some(clause) = syntax::parse_query(&source.text, &mut diagnostics) else {
            return Err(diagnostics);
        };
        let query = logic::lower_query(&self.user, &clause, &mut diagnostics);
        if diagnostics.errors() > 0 {
            return Err(diagnostics);
        }
        Ok(query)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count_warnings(text: &str) -> usize {
        let compiled = compile(&[Source::new("rules.rbl", text)]);
        assert_eq!(compiled.diagnostics.errors(), 0);
        compiled.diagnostics.warnings()
    }

    #[test]
    fn an_unused_attribute_is_reported_once_for_each_clause() {
        assert_eq!(count_warnings(r#"p(X) :- mode(X, "a"), mode(X, "b")."#), 1);
        assert_eq!(count_warnings(r#"p(X) :- mode(X, "a"), tint(X, "b"), mode(X, "c")."#), 2);
        assert_eq!(count_warnings(r#"p(X) :- mode(X, "a"). q(X) :- mode(X, "b")."#), 2);
    }
}

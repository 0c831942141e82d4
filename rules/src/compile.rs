//! The compiler's driver: runs the phases in order, for a knowledge base or for one query.

use crate::diagnostic::Diagnostics;
use crate::logic::{self, Dialect, Logic, Query};
use crate::program::Program;
use crate::source::Source;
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
    let expansion = expand::expand(&syntax, &mut diagnostics);
    let mut user = Logic::default();
    let triggers = logic::lower(&mut user, &syntax, sources, Dialect::User, &mut diagnostics);
    if diagnostics.errors() > 0 {
        return Compiled { program: None, diagnostics };
    }
    let program = Program {
        units: expansion.units,
        declarations: expansion.declarations,
        inputs: expansion.inputs,
        triggers,
        shared: expansion.shared,
        outline: outline::build(&syntax, expansion.vertices, sources),
        payloads: syntax.payloads,
        monitor: library::link(expansion.facts),
        user,
    };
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

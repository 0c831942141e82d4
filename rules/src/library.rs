//! The clause library: the embedded files of `library/`, which give declarations their behaviour.

use crate::attachment::{INCOMING, MEASURE, RESULT};
use crate::diagnostic::Diagnostics;
use crate::logic::{self, ATTRIBUTE_ARITY, Dialect, Logic};
use crate::source::Source;
use crate::syntax;
use crate::term::Term;

/// The name and the text of each file, in the order of compilation.
const FILES: &[(&str, &str)] = &[
    ("library/order.rbl", include_str!("../library/order.rbl")),
    ("library/instances.rbl", include_str!("../library/instances.rbl")),
    ("library/signals.rbl", include_str!("../library/signals.rbl")),
    ("library/values.rbl", include_str!("../library/values.rbl")),
    ("library/scripts.rbl", include_str!("../library/scripts.rbl")),
    ("library/anomalies.rbl", include_str!("../library/anomalies.rbl")),
    ("library/suspects.rbl", include_str!("../library/suspects.rbl")),
    ("library/diagnosis.rbl", include_str!("../library/diagnosis.rbl")),
    ("library/views.rbl", include_str!("../library/views.rbl")),
];

/// Adds the library's clauses to the facts that the declarations expand to.
pub(crate) fn link(mut network: Logic) -> Logic {
    let sources: Vec<Source> = FILES.iter().map(|&(name, text)| Source::new(name, text)).collect();
    for name in [RESULT, INCOMING, MEASURE] {
        let attribute = network.define(&Term::atom(name), ATTRIBUTE_ARITY);
        network.predicates[attribute].is_attribute = true;
    }
    let mut diagnostics = Diagnostics::default();
    let syntax = syntax::parse(&sources, &mut diagnostics);
    logic::lower(&mut network, &syntax, &sources, Dialect::Library, &mut diagnostics);
    debug_assert!(
        diagnostics.errors() + diagnostics.warnings() == 0,
        "{}",
        diagnostics.render(&sources, false)
    );
    network
}

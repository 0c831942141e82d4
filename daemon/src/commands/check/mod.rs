//! `knomes check`: compiles and lints the rules, and can print or draw what they expand to.

mod drawing;
mod network;

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use knomes_engine::Options;
use knomes_monitor::Monitor;
use knomes_rules::Program;
use knomes_text::count;

use super::common::goals;
use crate::runtime::load;

const EXAMPLES: &str = "\
Examples:
  knomes check plant.rbl
  knomes check /etc/knomes/rules
  knomes check plant.rbl --graph | dot -Tsvg > plant.svg";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .rbl file, or a folder of them
    kb: PathBuf,
    /// Print the facts that the declarations expand to
    #[arg(long)]
    expand: bool,
    /// Draw the network, as Graphviz DOT or as a Mermaid flowchart
    #[arg(long, value_name = "NOTATION", num_args = 0..=1, default_missing_value = "dot", conflicts_with = "expand")]
    graph: Option<drawing::Notation>,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let sources = load::read(&arguments.kb)?;
    let rulebook = load::compile(&sources)?;
    load::show_diagnostics(&knomes_rules::lint(&sources), &sources);
    let mut monitor = Monitor::new(rulebook.clone(), Options::default())?;
    goals::run_diagnostic_rules(&mut monitor.engine)?;

    let program = rulebook.program();
    let mut out = BufWriter::new(std::io::stdout().lock());
    if let Some(notation) = arguments.graph {
        drawing::draw(program, notation, &mut out)?;
    } else if arguments.expand {
        for fact in program.network() {
            writeln!(out, "{fact}.")?;
        }
    } else {
        writeln!(out, "{}: ok ({})", arguments.kb.display(), describe_contents(program))?;
        if let Some(note) = load::partitioning_warning(&rulebook) {
            writeln!(out, "note: {note}")?;
        }
    }
    Ok(out.flush()?)
}

/// Such as `1 unit, 12 declarations`.
fn describe_contents(program: &Program) -> String {
    let predicates = &program.user.predicates;
    let counts = [
        // The global unit is not one that the user wrote.
        (program.units.len() - 1, "unit"),
        (
            program.outline.iter().filter(|outline| outline.keyword != "covers").count(),
            "declaration",
        ),
        (predicates.iter().map(|predicate| predicate.facts.len()).sum(), "fact"),
        (predicates.iter().map(|predicate| predicate.rules.len()).sum(), "clause"),
    ];
    let mut phrases = Vec::new();
    for (number, noun) in counts {
        if number > 0 {
            phrases.push(count(number, noun));
        }
    }
    if phrases.is_empty() { "nothing is declared".into() } else { phrases.join(", ") }
}

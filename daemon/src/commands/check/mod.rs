//! `knomes check`

mod drawing;

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use knomes_engine::{Engine, Options};

use crate::commands::query;
use crate::runtime::load;
use knomes_text::count;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    kb: PathBuf,
    /// Print the facts that the declarations expand to
    #[arg(long)]
    expand: bool,
    /// Draw the network, as Graphviz DOT or as a Mermaid flowchart
    #[arg(long, value_name = "NOTATION", num_args = 0..=1, default_missing_value = "dot", conflicts_with = "expand")]
    graph: Option<drawing::Notation>,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let sources = load::read(&arguments.kb)?;
    let rulebook = load::compile(&sources)?;
    load::show(&knomes_rules::slips(&sources), &sources);
    query::reason(&mut Engine::new(rulebook.clone(), Options::default())?)?;
    let program = rulebook.program();
    let mut out = BufWriter::new(std::io::stdout().lock());
    if let Some(notation) = arguments.graph {
        drawing::draw(program, notation, &mut out)?;
    } else if arguments.expand {
        program.network().try_for_each(|fact| writeln!(out, "{fact}."))?;
    } else {
        let predicates = &program.user.predicates;
        let counts = [
            (program.units.len() - 1, "unit"),
            (
                program.declarations.len() - program.units.len() + program.triggers.len(),
                "declaration",
            ),
            (predicates.iter().map(|predicate| predicate.facts.len()).sum(), "fact"),
            (predicates.iter().map(|predicate| predicate.rules.len()).sum(), "clause"),
        ];
        let found: Vec<String> =
            counts.iter().filter(|(n, _)| *n > 0).map(|(n, noun)| count(*n, noun)).collect();
        let found = if found.is_empty() { "nothing is declared".into() } else { found.join(", ") };
        writeln!(out, "{}: ok ({found})", arguments.kb.display())?;
        load::unspread(&rulebook).map_or(Ok(()), |note| writeln!(out, "note: {note}"))?;
    }
    Ok(out.flush()?)
}

//! `knomes query`: runs goals on a knowledge base, and prints the answers or the query plan.

mod arguments;
mod printer;

use std::io::{self, Write};
use std::ops::ControlFlow;

use anyhow::Result;
use knomes_engine::{Engine, Graph, Options, Output, Quality, QueryOptions, Sink, Strategy};
use knomes_monitor::Monitor;
use knomes_outputs::alert_json;
use knomes_rules::Query;

pub(super) use self::arguments::Arguments;
use self::printer::{AnswerFormat, AnswerPrinter};
use super::common::{goals, playback};
use crate::runtime::load;

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let rulebook = load::load(&arguments.kb)?;
    let mut queries = Vec::new();
    for goal in &arguments.goals {
        queries.push(goals::compile(&rulebook, goal)?);
    }
    let monitor =
        Monitor::new(rulebook, Options { shards: arguments.shards, ..Options::default() })?;
    let engine = match &arguments.recording {
        Some(path) => playback::play(monitor, path, &arguments.columns.names(), &mut io::sink())?,
        None => goals::start_at_time_zero(monitor)?,
    };
    let mut runner = QueryRunner { arguments, engine, graph: None };
    let Some((last, earlier)) = queries.split_last() else { return Ok(()) };
    for query in earlier {
        if !runner.has_answer(query)? {
            writeln!(io::stderr(), "warning: a goal before the last one has no answer")?;
        }
    }
    runner.print_answers(last)?;
    let reasoning = goals::run_diagnostic_rules(&mut runner.engine)?;
    if arguments.explain {
        for conclusion in &reasoning.conclusions {
            writeln!(io::stdout(), "{conclusion}")?;
        }
    }
    Ok(())
}

/// Runs queries one after another on the same state.
struct QueryRunner<'a> {
    arguments: &'a Arguments,
    engine: Engine,
    /// It is built for the first query that has no effects.
    graph: Option<Graph>,
}

impl QueryRunner<'_> {
    /// Runs a query and discards its answers. Without effects, it stops at the first one.
    fn has_answer(&mut self, query: &Query) -> Result<bool> {
        let mut has_answer = false;
        self.ask(query, &mut |_| {
            has_answer = true;
            if query.has_effects { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(has_answer)
    }

    /// Runs a query and prints its answers, or with `--explain` its plan.
    fn print_answers(&mut self, query: &Query) -> Result<()> {
        let Arguments { json, limit, explain, .. } = *self.arguments;
        let format = if json { AnswerFormat::Json } else { AnswerFormat::Text };
        let printer = AnswerPrinter::new(query.names(), format);
        let mut count = 0;
        let outcome = printer.flush_during(|| {
            self.ask(query, &mut |answer| {
                count += 1;
                let is_output_open = explain || printer.add(answer);
                if is_output_open && limit.is_none_or(|limit| count < limit.get()) {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })
        });
        // The answers that came before an error are printed too.
        printer.finish()?;
        let explanation = outcome?;
        if explain {
            write!(io::stdout(), "{explanation}Answers: {count}\n{}", self.compare_placements())?;
        } else if count == 0 && !json {
            writeln!(io::stdout(), "no")?;
        }
        Ok(())
    }

    /// Gives each answer to `sink`, and returns the explanation of how the query ran.
    fn ask(&mut self, query: &Query, sink: Sink<'_>) -> Result<String> {
        let arguments = self.arguments;
        let limits = arguments.limits();
        let mut output = Output::default();
        if query.has_effects {
            self.engine.perform(query, limits, sink, &mut output)?;
            let mut output = self.engine.with_details(output);
            for alert in &output.alerts {
                writeln!(io::stderr(), "{}", alert_json::to_json(alert))?;
            }
            if let Some(error) = output.faults.pop() {
                return Err(error.into());
            }
            return Ok("It ran one step at a time, since it has effects.\n".into());
        }
        let view = self.engine.query_view(query, &mut output)?;
        let graph = self.graph.get_or_insert_with(|| {
            let rulebook = self.engine.rulebook().clone();
            Graph::new(rulebook, arguments.shards, arguments.strategy(), arguments.seed)
        });
        Ok(graph.ask(query, &view, QueryOptions { limits, shuffle: None }, sink)?.to_string())
    }

    /// A line on the quality of each placement strategy, if there are several shards.
    fn compare_placements(&self) -> String {
        let mut lines = String::new();
        let Some(graph) = &self.graph else { return lines };
        if self.arguments.shards.get() == 1 {
            return lines;
        }
        for (name, strategy) in [("annealing", Strategy::Anneal), ("hashing", Strategy::Hash)] {
            let is_used = graph.is_annealed() == (strategy == Strategy::Anneal);
            let Quality { cut_edges, edges, imbalance, .. } = if is_used {
                graph.quality()
            } else {
                graph.quality_with(strategy, self.arguments.seed)
            };
            let mark = if is_used { " (used)" } else { "" };
            lines += &format!(
                "Placement by {name}{mark}: cuts {cut_edges} of {edges} edges; the fullest shard has {imbalance:.2} times the mean\n"
            );
        }
        lines
    }
}

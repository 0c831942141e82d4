//! `knomes query`

use std::io::Write;
use std::num::{NonZeroU64, NonZeroUsize};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

use anyhow::bail;
use knomes_engine::{
    Asking, Batch, Engine, Graph, Limits, Options, Output, Reasoning, Rulebook, Sink, Strategy,
    Time,
};
use knomes_rules::{Query, Term};

use crate::commands::columns::ColumnFlags;
use crate::commands::replay;
use crate::runtime::answers;
use crate::runtime::load;
use crate::settings;
use knomes_outputs::alert_json;

/// Answers are held back for this long, so that those of a quick query come sorted.
const PATIENCE: Duration = Duration::from_millis(250);
const MOST_SORTED: usize = 10_000;
const BUFFER_BYTES: usize = 64 << 10;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    kb: PathBuf,
    /// Run in turn on one state; the last one's answers are printed
    #[arg(required = true, value_name = "GOAL")]
    goals: Vec<String>,
    /// Print each answer as a JSON object
    #[arg(long)]
    json: bool,
    /// Stop after this many answers
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroU64>,
    /// Print the plan with its estimated and counted messages, in place of the answers
    #[arg(long, conflicts_with = "json")]
    explain: bool,
    /// Replay this first, and ask about the state that it leaves
    #[arg(long, value_name = "FILE")]
    recording: Option<PathBuf>,
    /// Threads to spread the graph over
    #[arg(long, value_name = "N", default_value = "1", value_parser = settings::parse_shards)]
    shards: NonZeroUsize,
    /// How vertices are given to shards
    #[arg(long, value_enum, default_value = "auto")]
    placement: Placement,
    /// For annealing
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// End a goal that takes more steps
    #[arg(long, value_name = "N", default_value_t = Limits::default().steps)]
    max_steps: u64,
    /// End a goal whose tables take more memory
    #[arg(long, value_name = "MIB", default_value_t = (Limits::default().memory_bytes >> 20) as u16)]
    max_memory: u16,
    #[command(flatten)]
    columns: ColumnFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Placement {
    /// Annealing up to 100,000 edges, and hashing beyond
    Auto,
    Anneal,
    Hash,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let rulebook = load::load(&arguments.kb)?;
    let queries = arguments.goals.iter().map(|goal| compile(&rulebook, goal));
    let queries: Vec<Query> = queries.collect::<Result<_, _>>()?;
    let mut engine =
        Engine::new(rulebook, Options { shards: arguments.shards, ..Options::default() })?;
    match &arguments.recording {
        Some(recording) => {
            replay::play(&mut engine, recording, &arguments.columns.names(), &mut std::io::sink())?
        }
        None => start_clock(&mut engine)?,
    }
    let mut session = Session { arguments, engine, graph: None };
    let Some((last, earlier)) = queries.split_last() else { return Ok(()) };
    for query in earlier {
        // Without effects, all that an earlier goal can show is whether it holds.
        let mut holds = false;
        session.ask(query, &mut |_| {
            holds = true;
            if query.has_effects { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        if !holds {
            writeln!(std::io::stderr(), "warning: a goal before the last one has no answer")?;
        }
    }
    session.print(last)?;
    let reasoning = reason(&mut session.engine)?;
    let mut conclusions = reasoning.conclusions.iter().filter(|_| arguments.explain);
    Ok(conclusions.try_for_each(|conclusion| writeln!(std::io::stdout(), "{conclusion}"))?)
}

/// Runs the diagnostic rules, and warns of what they find contradictory.
pub(crate) fn reason(engine: &mut Engine) -> anyhow::Result<Reasoning> {
    let mut output = Output::default();
    let reasoning = engine.reason(&mut output)?;
    for token in &reasoning.contradictions {
        writeln!(
            std::io::stderr(),
            "warning: contradiction: `{token}` is both true and false, so nothing follows from it"
        )?;
    }
    output.faults.iter().try_for_each(|fault| writeln!(std::io::stderr(), "warning: {fault}"))?;
    Ok(reasoning)
}

/// Writes what is wrong with the goal to standard error.
pub(crate) fn compile(rulebook: &Rulebook, goal: &str) -> anyhow::Result<Query> {
    answers::compile(rulebook.program(), goal, true).or_else(|messages| {
        anstream::stderr().write_all(messages.as_bytes())?;
        bail!("the goal cannot be asked")
    })
}

/// Without a recording, time begins at zero.
pub(crate) fn start_clock(engine: &mut Engine) -> anyhow::Result<()> {
    let mut start = Batch::default();
    start.tick(Time::default());
    engine.submit(start, &mut Output::default())?;
    Ok(engine.finish(&mut Output::default())?)
}

struct Session<'a> {
    arguments: &'a Arguments,
    engine: Engine,
    graph: Option<Graph>,
}

impl Session<'_> {
    /// Returns the explanation.
    fn ask(&mut self, query: &Query, sink: Sink<'_>) -> anyhow::Result<String> {
        let Arguments { max_steps, max_memory, shards, placement, seed, .. } = *self.arguments;
        let memory_bytes = usize::from(max_memory) << 20;
        let product_bytes = Limits::default().product_bytes.min(memory_bytes / 8);
        let (limits, mut output) =
            (Limits { steps: max_steps, memory_bytes, product_bytes }, Output::default());
        if query.has_effects {
            self.engine.perform(query, limits, sink, &mut output)?;
            output.alerts.iter().try_for_each(|alert| {
                writeln!(std::io::stderr(), "{}", alert_json::to_json(alert))
            })?;
            output.faults.pop().map_or(Ok(()), Err)?;
            return Ok("It ran one step at a time, since it has effects.\n".into());
        }
        let snapshot = self.engine.snapshot(query, &mut output)?;
        let strategy = match placement {
            Placement::Auto => Strategy::Auto,
            Placement::Anneal => Strategy::Anneal,
            Placement::Hash => Strategy::Hash,
        };
        let graph = self.graph.get_or_insert_with(|| {
            Graph::new(self.engine.rulebook().clone(), shards, strategy, seed)
        });
        Ok(graph.ask(query, &snapshot, Asking { limits, shuffle: None }, sink)?.to_string())
    }

    fn print(&mut self, query: &Query) -> anyhow::Result<()> {
        let Arguments { json, limit, explain, .. } = *self.arguments;
        let printer = Mutex::new(Printer {
            names: query.names(),
            json,
            held: Some(Vec::new()),
            text: String::new(),
            outcome: Ok(()),
        });
        let printer = || printer.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut count, (running, done)) = (0, mpsc::sync_channel::<()>(0));
        let asked = std::thread::scope(|scope| {
            scope.spawn(move || {
                while done.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout) {
                    printer().flush();
                }
            });
            let _running = running;
            self.ask(query, &mut |answer| {
                count += 1;
                let is_read = explain || printer().take(answer);
                if is_read && limit.is_none_or(|limit| count < limit.get()) {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })
        });
        printer().flush();
        std::mem::replace(&mut printer().outcome, Ok(()))?;
        let explanation = asked?;
        if explain {
            write!(std::io::stdout(), "{explanation}Answers: {count}\n{}", self.placements())?;
        } else if count == 0 && !json {
            writeln!(std::io::stdout(), "no")?;
        }
        Ok(())
    }

    fn placements(&self) -> String {
        let Some(graph) = self.graph.as_ref().filter(|_| self.arguments.shards.get() > 1) else {
            return String::new();
        };
        let line = |(name, strategy)| {
            let is_used = graph.is_annealed() == (strategy == Strategy::Anneal);
            let quality = if is_used {
                graph.quality()
            } else {
                graph.quality_with(strategy, self.arguments.seed)
            };
            let (cut, edges, imbalance, used) = (
                quality.cut_edges,
                quality.edges,
                quality.imbalance,
                if is_used { " (used)" } else { "" },
            );
            format!(
                "Placement by {name}{used}: cuts {cut} of {edges} edges; the fullest shard has {imbalance:.2} times the mean\n"
            )
        };
        [("annealing", Strategy::Anneal), ("hashing", Strategy::Hash)].map(line).concat()
    }
}

struct Printer<'a> {
    names: Vec<&'a str>,
    json: bool,
    /// `None` once answers are streaming.
    held: Option<Vec<Vec<Term>>>,
    text: String,
    outcome: std::io::Result<()>,
}

impl Printer<'_> {
    /// Says whether the output is still being read.
    fn take(&mut self, answer: &[Term]) -> bool {
        match &mut self.held {
            Some(held) => held.push(answer.to_vec()),
            None => self.add(answer),
        }
        if self.text.len() >= BUFFER_BYTES
            || self.held.as_ref().is_some_and(|held| held.len() > MOST_SORTED)
        {
            self.flush();
        }
        self.outcome.is_ok()
    }

    fn add(&mut self, answer: &[Term]) {
        (if self.json { answers::write_json } else { answers::write_text })(
            &self.names,
            answer,
            &mut self.text,
        );
        self.text.push('\n');
    }

    fn flush(&mut self) {
        if let Some(mut held) = self.held.take_if(|held| !held.is_empty()) {
            held.sort_unstable();
            held.iter().for_each(|answer| self.add(answer));
        }
        if self.outcome.is_ok() {
            self.outcome = std::io::stdout().write_all(self.text.as_bytes());
        }
        self.text.clear();
    }
}

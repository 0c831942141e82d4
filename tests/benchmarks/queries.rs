//! Queries beside SWI-Prolog with tabling, in one run. `docs/performance.md` has the method.
//!
//! `cargo bench --bench queries`; with `-- --small`, only enough to see that the two agree.

#[allow(dead_code, reason = "shared with the tests")]
#[path = "../support/process_memory.rs"]
mod process_memory;

use std::fmt::Write as _;
use std::io::{BufRead, BufReader};
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use fastrand::Rng;
use knomes_engine::{Graph, QueryOptions, QueryView, Rulebook, Strategy};
use knomes_rules::Source;
use process_memory::{PEAK_RESIDENT, memory_kib};

const ROUNDS: usize = 5;

struct Workload {
    title: &'static str,
    /// In the syntax that both share.
    program: String,
    tabled: Option<&'static str>,
    /// Binds `N` to one number.
    goal: &'static str,
}

/// The times of one contender, in seconds, and its answer.
struct Timing {
    load: f64,
    /// Includes building indexes.
    first: f64,
    best: f64,
    answer: String,
}

fn lines(count: usize, mut line: impl FnMut(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

fn workloads(size: usize) -> Vec<Workload> {
    let mut rng = Rng::with_seed(1);
    let vertices = size / 5;
    let mut pairs = std::collections::HashSet::new();
    let fresh = std::iter::repeat_with(|| (rng.usize(..vertices), rng.usize(..vertices)))
        .filter(|pair| pairs.insert(*pair));
    let edges: String =
        fresh.take(size).map(|(from, to)| format!("edge(v{from}, v{to}).\n")).collect();
    let mut fleet =
        lines(size, |machine| format!("temperature(m{machine}, {:.1}).", 20.0 + 80.0 * rng.f64()));
    fleet += &lines(size, |machine| {
        format!("mode(m{machine}, {}).", ["auto", "manual"][rng.usize(..2)])
    });
    let reach = |rule| format!("{edges}path(X, Y) :- edge(X, Y).\n{rule}\n");
    vec![
        Workload {
            title: "reachability",
            program: reach("path(X, Z) :- path(X, Y), edge(Y, Z)."),
            tabled: Some("path/2"),
            goal: "aggregate_all(count, path(v0, _), N)",
        },
        Workload {
            title: "triangles",
            program: edges,
            tabled: None,
            goal: "aggregate_all(count, (edge(A, B), edge(B, C), edge(C, A)), N)",
        },
        Workload {
            title: "filter and sum",
            program: fleet,
            tabled: None,
            goal: "aggregate_all(sum(T), (mode(M, auto), temperature(M, T), T > 80), _Sum), N is round(_Sum * 10)",
        },
    ]
}

fn rulebook(text: &str) -> Result<Arc<Rulebook>> {
    knomes_monitor::compile(&[Source::new("benchmark.rbl", text)])
}

fn knomes(workload: &Workload, shards: usize) -> Result<Timing> {
    let start = Instant::now();
    let graph = Graph::new(rulebook(&workload.program)?, shards.try_into()?, Strategy::Auto, 0);
    let load = start.elapsed().as_secs_f64();
    let mut times = Vec::new();
    let mut answer = String::new();
    for _ in 0..ROUNDS {
        let start = Instant::now();
        let query = graph
            .rulebook()
            .program()
            .query(&Source::new("goal", workload.goal))
            .map_err(|_| anyhow!("the goal is wrong"))?;
        graph.ask(&query, &QueryView::default(), QueryOptions::default(), &mut |values| {
            answer = values[0].to_string();
            ControlFlow::Continue(())
        })?;
        times.push(start.elapsed().as_secs_f64());
    }
    Ok(Timing { load, first: times[0], best: times.into_iter().fold(f64::MAX, f64::min), answer })
}

fn prolog(workload: &Workload, folder: &Path) -> Result<Timing> {
    let mut text =
        workload.tabled.map(|predicate| format!(":- table {predicate}.\n")).unwrap_or_default()
            + &workload.program;
    writeln!(
        text,
        "once_timed :- abolish_all_tables, get_time(T0), {}, get_time(T1), S is T1 - T0, writeln(S), writeln(N).",
        workload.goal
    )?;
    let file = folder.join("benchmark.pl");
    std::fs::write(&file, text)?;
    let run = format!(
        "get_time(A), consult({file:?}), get_time(B), L is B - A, writeln(L), forall(between(1, {ROUNDS}, _), once_timed)"
    );
    let output = Command::new("swipl")
        .args(["-O", "--table-space=8g", "-q", "-g", &run, "-t", "halt"])
        .output()
        .context("cannot run swipl")?;
    let printed = String::from_utf8(output.stdout)?;
    let printed: Vec<&str> = printed.lines().collect();
    ensure!(
        printed.len() == 1 + 2 * ROUNDS,
        "swipl failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let times =
        printed[1..].iter().step_by(2).map(|time| time.parse()).collect::<Result<Vec<f64>, _>>()?;
    Ok(Timing {
        load: printed[0].parse()?,
        first: times[0],
        best: times.into_iter().fold(f64::MAX, f64::min),
        answer: printed[2].into(),
    })
}

/// The answers that the command printed, and the most memory that it held, in MB.
fn stream(side: usize, folder: &Path) -> Result<(usize, f64)> {
    let file = folder.join("product.rbl");
    std::fs::write(&file, lines(side, |number| format!("left(l{number}). right(r{number}).")))?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_knomes"));
    let mut child = command
        .arg("query")
        .arg(&file)
        .args(["left(X), right(Y)", "--shards", "2"])
        .stdout(Stdio::piped())
        .spawn()?;
    let mut answers = 0;
    let mut peak_kib = 0;
    for line in BufReader::new(child.stdout.take().context("no output")?).split(b'\n') {
        line?;
        answers += 1;
        if answers % side == 1
            && let Some(kib) = memory_kib(child.id(), PEAK_RESIDENT)
        {
            peak_kib = kib;
        }
    }
    ensure!(
        child.wait()?.success() && answers == side * side,
        "the product gave {answers} answers"
    );
    Ok((answers, peak_kib as f64 / 1e3))
}

fn main() -> Result<()> {
    let is_small = std::env::args().any(|arg| arg == "--small");
    let folder = tempfile::tempdir()?;
    println!(
        "| workload | contender | load | first query | best query | times SWI-Prolog |\n| --- | --- | --- | --- | --- | --- |"
    );
    for workload in workloads(if is_small { 5_000 } else { 1_000_000 }) {
        let peer = prolog(&workload, folder.path())?;
        for (name, timing) in [
            ("SWI-Prolog", &peer),
            ("1 shard", &knomes(&workload, 1)?),
            ("2 shards", &knomes(&workload, 2)?),
        ] {
            ensure!(
                timing.answer == peer.answer,
                "{}: {name} says {}, and SWI-Prolog {}",
                workload.title,
                timing.answer,
                peer.answer
            );
            let first = timing.first * 1e3;
            let best = timing.best * 1e3;
            let ratio = peer.best / timing.best;
            println!(
                "| {} | {name} | {:.1} s | {first:.0} ms | {best:.1} ms | {ratio:.1} |",
                workload.title, timing.load
            );
        }
    }
    println!();
    for side in if is_small { [100, 300] } else { [1_000, 3_163] } {
        let (answers, megabytes) = stream(side, folder.path())?;
        println!("{answers} answers streamed in {megabytes:.0} MB");
    }
    let tree = rulebook(&lines(1023, |n| {
        format!("edge(v{n}, v{}). edge(v{n}, v{}).", 2 * n + 1, 2 * n + 2)
    }))?;
    println!(
        "\n| shards | cut by annealing | fullest shard | cut by hashing | fullest shard |\n| --- | --- | --- | --- | --- |"
    );
    for shards in [2, 8, 64, 256].into_iter().filter_map(NonZeroUsize::new) {
        let graph = Graph::new(tree.clone(), shards, Strategy::Anneal, 0);
        let annealed = graph.quality();
        let hashed = graph.quality_with(Strategy::Hash, 0);
        println!(
            "| {shards} | {} | {:.2} | {} | {:.2} |",
            annealed.cut_edges, annealed.imbalance, hashed.cut_edges, hashed.imbalance
        );
    }
    Ok(())
}

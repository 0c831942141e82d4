//! `knomes test`

mod file;
mod verdict;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use file::{Field, Test, plain};
use knomes_decode::{Message, Origin};
use knomes_engine::{Options, Rulebook, Time};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};
use verdict::Actual;

use crate::runtime::load;
use knomes_monitor::Monitor;
use knomes_monitor::rule_stats::RuleStats;
use knomes_recording::{BadLines, ColumnNames, Entry, Recording};
use knomes_text::{align_columns, count};

const ENDING: &str = ".test.toml";
const MAX_ALERTS: usize = 10_000;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A .rbl file with NAME.test.toml beside it, or a folder of both kinds
    kb: PathBuf,
    /// Write the results as JUnit XML too
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    ensure!(
        !arguments.kb.to_string_lossy().ends_with(ENDING),
        "name the rules, or their folder; their tests are found beside them"
    );
    let rulebook = load::load(&arguments.kb)?;
    let (mut out, mut report) = (std::io::stdout().lock(), Report::new("knomes"));
    // By declaration, until a test reaches it.
    let mut unreached: Option<Vec<Option<RuleStats<'_>>>> = None;
    for path in test_files(&arguments.kb)? {
        let (tests, mut suite) = (file::read(&path)?, TestSuite::new(path.display().to_string()));
        writeln!(out, "{}", path.display())?;
        for test in &tests {
            let (start, folder) = (Instant::now(), path.parent().unwrap_or(&path));
            let (failure, usages) = perform(&rulebook, test, folder)
                .with_context(|| format!("in {}: the test {:?}", path.display(), test.name))?;
            let idle =
                usages.into_iter().map(|usage| Some(usage).filter(|it| it.matched() == Some(0)));
            unreached = Some(match unreached {
                Some(before) => idle.zip(before).map(|(now, before)| before.and(now)).collect(),
                None => idle.collect(),
            });
            writeln!(out, "  {}  {}", if failure.is_some() { "FAIL" } else { "ok  " }, test.name)?;
            for line in failure.iter().flat_map(|failure| failure.lines()) {
                writeln!(out, "        {line}")?;
            }
            let mut case = TestCase::new(&test.name, status(failure));
            case.set_classname(path.display().to_string()).set_time(start.elapsed());
            suite.add_test_case(case);
        }
        report.add_test_suite(suite);
    }
    let row = |usage: &RuleStats<'_>| vec![usage.title(), usage.outline.location.clone()];
    let rows = Vec::from_iter(unreached.iter().flatten().flatten().map(row));
    if !rows.is_empty() {
        write!(out, "\nNo test reached\n{}", align_columns(&rows))?;
    }
    writeln!(out, "\n{} passed, {} failed", report.tests - report.failures, report.failures)?;
    if let Some(path) = &arguments.junit {
        std::fs::write(path, report.to_string()?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    ensure!(report.failures == 0, "{} failed", count(report.failures, "test"));
    Ok(())
}

fn test_files(kb: &Path) -> Result<Vec<PathBuf>> {
    let beside = kb.with_extension(&ENDING[1..]);
    let (files, wanted) = match kb.is_dir() {
        true => (load::files_below(kb, ENDING)?, kb.join(format!("NAME{ENDING}"))),
        false => (Vec::from_iter(beside.exists().then(|| beside.clone())), beside),
    };
    ensure!(!files.is_empty(), "there are no tests; write them in {}", wanted.display());
    Ok(files)
}

fn status(failure: Option<String>) -> TestCaseStatus {
    let Some(failure) = failure else { return TestCaseStatus::success() };
    let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
    status.set_message("the alerts are not as expected").set_description(failure);
    status
}

/// Runs it on an engine of its own. Returns why it failed, if it did.
fn perform<'a>(
    rulebook: &'a Arc<Rulebook>,
    test: &Test,
    folder: &Path,
) -> Result<(Option<String>, Vec<RuleStats<'a>>)> {
    check_names(rulebook, test)?;
    let (mut monitor, mut start) = (Monitor::new(rulebook.clone(), Options::default())?, None);
    let mut feed = |entry: &Entry<'_>| {
        monitor.feed(&entry.as_event(), &mut |_, _| {})?;
        ensure!(monitor.output.alerts.len() <= MAX_ALERTS, "it gives over {MAX_ALERTS} alerts");
        Ok(*start.get_or_insert(entry.time()))
    };
    let mut origin = Time(0);
    match &test.recording {
        Some(path) => Recording::visit(
            &folder.join(path),
            &ColumnNames::default(),
            BadLines::Warn,
            &mut |entry, _| feed(entry).map(|start| origin = start),
        )?,
        None => drop(feed(&Entry::Tick(origin))?),
    }
    for message in &test.messages {
        feed(&Entry::Message(Message {
            time: message.at.0,
            topic: &message.topic,
            payload: &message.bytes(),
            origin: Origin::new(message.retain),
        }))?;
    }
    if let Some(end) = test.until.or(test.last_moment()) {
        // A deadline fires once the clock is past it.
        feed(&Entry::Tick(origin.plus_micros(end.0.0).plus_micros(1)))?;
    }
    monitor.finish(&mut |_, _| {})?;
    let usages = monitor.rule_stats(rulebook)?;
    let actual =
        Vec::from_iter(monitor.output.alerts.iter().map(|alert| Actual::new(alert, origin)));
    let faults = monitor.output.faults.iter().map(|fault| format!("a goal failed: {fault}\n"));
    let failure = String::from_iter(verdict::judge(test, &actual).into_iter().chain(faults));
    Ok((Some(failure).filter(|failure| !failure.is_empty()), usages))
}

/// To forbid what no rule can raise is a check that cannot fail. Clauses may raise any name.
fn check_names(rulebook: &Rulebook, test: &Test) -> Result<()> {
    let program = rulebook.program();
    let rules = program.outline.iter().filter(|it| matches!(it.keyword, "script" | "anomaly"));
    let names =
        Vec::from_iter(rules.map(|it| &it.name).chain(program.shared.keys()).map(|it| &**it));
    let forbidden = test.forbid.iter().filter_map(|pattern| pattern.fields.get(&Field::Name));
    match forbidden.map(plain).find(|name| !names.contains(&&**name)) {
        Some(name) if program.triggers.is_empty() => {
            let hint =
                knomes_rules::closest(&name, names).map(|it| format!("; did you mean `{it}`?"));
            bail!("it forbids `{name}`, and no rule has that name{}", hint.unwrap_or_default())
        }
        _ => Ok(()),
    }
}

//! `knomes test`: runs the users' unit tests of their rules, and reports the results.

mod compare;
mod coverage;
mod file;
mod runner;
mod values;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use knomes_engine::Rulebook;
use knomes_text::count;
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use self::coverage::Coverage;
use self::runner::TestResult;
use crate::runtime::load;

const TEST_FILE_SUFFIX: &str = ".test.toml";

const EXAMPLES: &str = "\
Examples:
  knomes test plant.rbl                  Run the tests in plant.test.toml
  knomes test rules --junit report.xml   Run every .test.toml file in a folder";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A file NAME.rbl with NAME.test.toml beside it, or a folder of rule files and test files
    kb: PathBuf,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    ensure!(
        !arguments.kb.to_string_lossy().ends_with(TEST_FILE_SUFFIX),
        "name the rules, or their folder; their tests are found beside them"
    );
    let rulebook = load::load(&arguments.kb)?;
    let mut out = std::io::stdout().lock();
    let mut report = Report::new("knomes");
    let mut coverage = Coverage::default();
    for path in test_files(&arguments.kb)? {
        report.add_test_suite(run_file(&rulebook, &path, &mut coverage, &mut out)?);
    }
    coverage.write_unreached(&mut out)?;
    writeln!(out, "\n{} passed, {} failed", report.tests - report.failures, report.failures)?;
    if let Some(path) = &arguments.junit {
        std::fs::write(path, report.to_string()?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    ensure!(report.failures == 0, "{} failed", count(report.failures, "test"));
    Ok(())
}

/// All test files in a folder, or the one beside a rule file.
fn test_files(kb: &Path) -> Result<Vec<PathBuf>> {
    let no_tests = |path: &Path| format!("there are no tests; write them in {}", path.display());
    if kb.is_dir() {
        let files = load::files_below(kb, TEST_FILE_SUFFIX)?;
        ensure!(!files.is_empty(), no_tests(&kb.join(format!("NAME{TEST_FILE_SUFFIX}"))));
        Ok(files)
    } else {
        let file = kb.with_extension(TEST_FILE_SUFFIX.trim_start_matches('.'));
        ensure!(file.exists(), no_tests(&file));
        Ok(vec![file])
    }
}

/// Runs the tests of one file, and prints the result of each.
fn run_file<'a>(
    rulebook: &'a Arc<Rulebook>,
    path: &Path,
    coverage: &mut Coverage<'a>,
    out: &mut dyn Write,
) -> Result<TestSuite> {
    let tests = file::read(path)?;
    let folder = path.parent().unwrap_or(path);
    let mut suite = TestSuite::new(path.display().to_string());
    writeln!(out, "{}", path.display())?;
    for test in &tests {
        let started = Instant::now();
        let TestResult { failure, rule_stats } = runner::run_test(rulebook, test, folder)
            .with_context(|| format!("in {}: the test {:?}", path.display(), test.name))?;
        coverage.add(rule_stats);
        if let Some(failure) = &failure {
            writeln!(out, "  FAIL  {}", test.name)?;
            for line in failure.lines() {
                writeln!(out, "        {line}")?;
            }
        } else {
            writeln!(out, "  ok    {}", test.name)?;
        }
        let mut case = TestCase::new(&test.name, junit_status(failure));
        case.set_classname(path.display().to_string()).set_time(started.elapsed());
        suite.add_test_case(case);
    }
    Ok(suite)
}

fn junit_status(failure: Option<String>) -> TestCaseStatus {
    let Some(failure) = failure else { return TestCaseStatus::success() };
    let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
    status.set_message("the alerts are not as expected").set_description(failure);
    status
}

//! Loads rules from a file or a folder, and shows the compiler's errors and warnings.

use std::collections::HashSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use knomes_engine::{Partitionability, Rulebook};
use knomes_rules::{Diagnostics, MAX_FILE_BYTES, MAX_TABLE_BYTES, Source};
use walkdir::WalkDir;

/// Reads and compiles the rules at `path`.
pub(crate) fn load(path: &Path) -> Result<Arc<Rulebook>> {
    compile(&read(path)?)
}

/// Reads the rule file at `path`, or all rule files below it, and then the tables that they name.
pub(crate) fn read(path: &Path) -> Result<Vec<Source>> {
    Ok(RuleFiles::read(path)?.with_tables())
}

/// Rule files whose tables have not been read yet.
pub(crate) struct RuleFiles {
    sources: Vec<Source>,
    /// The name and the path of each table, in written order.
    tables: Vec<(String, PathBuf)>,
}

impl RuleFiles {
    pub(crate) fn read(path: &Path) -> Result<RuleFiles> {
        let mut files = RuleFiles { sources: Vec::new(), tables: Vec::new() };
        let mut table_names = HashSet::new();
        for file in rule_files(path)? {
            let text = knomes_text::read_file(&file, MAX_FILE_BYTES)?;
            let source = Source::new(file.display().to_string(), text);
            for table in knomes_rules::tables_named_in(&source) {
                if table_names.insert(table.name.clone()) {
                    files.tables.push((table.name, file.with_file_name(table.path)));
                }
            }
            files.sources.push(source);
        }
        Ok(files)
    }

    pub(crate) fn table_paths(&self) -> Vec<PathBuf> {
        self.tables.iter().map(|(_, path)| path.clone()).collect()
    }

    /// Returns all sources. The compiler reports a table that cannot be read, at its statement.
    pub(crate) fn with_tables(mut self) -> Vec<Source> {
        for (name, path) in &self.tables {
            self.sources.push(match read_table(path) {
                Ok(text) => Source::table(name, text),
                Err(error) => Source::unreadable_table(name, error.root_cause().to_string()),
            });
        }
        self.sources
    }
}

fn read_table(path: &Path) -> Result<String> {
    // Opening a pipe could block every later reload.
    if !path.metadata()?.is_file() {
        bail!("it is not a regular file");
    }
    knomes_text::read_file(path, MAX_TABLE_BYTES)
}

/// Lists the rule files that [`read`] reads, in path order.
pub(crate) fn rule_files(path: &Path) -> Result<Vec<PathBuf>> {
    let metadata =
        path.metadata().with_context(|| format!("cannot read the rules at {}", path.display()))?;
    if !metadata.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let files = files_below(path, ".rbl")?;
    if files.is_empty() {
        bail!("there is no .rbl file in {}", path.display());
    }
    Ok(files)
}

/// Lists the files whose names end in `suffix`, in any letter case. It skips hidden ones.
pub(crate) fn files_below(folder: &Path, suffix: &str) -> Result<Vec<PathBuf>> {
    let has_suffix = |path: &Path| path.to_string_lossy().to_lowercase().ends_with(suffix);
    // The walk reports a dangling link before the filter sees it. Emacs's lock files are such
    // links.
    let can_ignore_error = |path: &Path| {
        let is_dangling_link = path.is_symlink() && !path.exists();
        is_hidden(path) || (is_dangling_link && !has_suffix(path))
    };
    let walk = WalkDir::new(folder).follow_links(true).sort_by_file_name().min_depth(1);
    let mut files = Vec::new();
    for entry in walk.into_iter().filter_entry(|entry| !is_hidden(entry.path())) {
        match entry {
            Ok(entry) if entry.file_type().is_file() && has_suffix(entry.path()) => {
                files.push(entry.into_path());
            }
            Ok(_) => {}
            Err(error) if error.depth() > 0 && error.path().is_some_and(can_ignore_error) => {}
            Err(error) => bail!("cannot read the rules in {}: {error}", folder.display()),
        }
    }
    Ok(files)
}

/// An editor's backup file either starts with one of these characters or has another suffix.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(['.', '#', '~']))
}

/// The error for rules that do not compile.
#[derive(Debug)]
pub(crate) struct InvalidRules {
    error_count: usize,
    /// The compiler's messages, without colours.
    pub messages: String,
}

impl std::fmt::Display for InvalidRules {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the rules have {}", knomes_text::count(self.error_count, "error"))
    }
}

impl std::error::Error for InvalidRules {}

/// Compiles the files, and writes their errors and warnings to standard error.
pub(crate) fn compile(sources: &[Source]) -> Result<Arc<Rulebook>> {
    let compiled = knomes_rules::compile(sources);
    show_diagnostics(&compiled.diagnostics, sources);
    let Some(program) = compiled.program else {
        bail!(InvalidRules {
            error_count: compiled.diagnostics.errors(),
            messages: compiled.diagnostics.render(sources, false),
        });
    };
    Ok(Arc::new(Rulebook::new(program)?))
}

/// Writes errors and warnings to standard error, through the log if a program reads that.
pub(crate) fn show_diagnostics(diagnostics: &Diagnostics, sources: &[Source]) {
    let must_log = knomes_logging::is_structured();
    if must_log && diagnostics.errors() > 0 {
        tracing::error!("{}", diagnostics.render(sources, false).trim_end());
    } else if must_log && diagnostics.warnings() > 0 {
        tracing::warn!("{}", diagnostics.render(sources, false).trim_end());
    } else {
        // `anstream` removes the colours unless standard error is a terminal.
        let _ = anstream::stderr().write_all(diagnostics.render(sources, true).as_bytes());
    }
}

/// Returns a warning if a cluster has to run some of these rules on a single partition.
pub(crate) fn partitioning_warning(rulebook: &Rulebook) -> Option<String> {
    let (goal, what) = match rulebook.partitionability() {
        Partitionability::All => return None,
        Partitionability::InstancesOnly(goal) => (goal, "all clauses"),
        Partitionability::Nothing(goal) => (goal, "all clauses and the instances that they read"),
    };
    let name = &rulebook.program().user.predicates[goal].name;
    Some(format!(
        "`{name}` may touch several vertices, so in a cluster {what} run on one partition"
    ))
}

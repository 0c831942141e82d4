//! Loads a knowledge base from a file or a folder.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use knomes_engine::{Rulebook, Spread};
use knomes_rules::{Diagnostics, MAX_FILE_BYTES, Source};
use walkdir::WalkDir;

/// The rule files of a knowledge base, in path order.
pub(crate) fn files(kb: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if !kb
        .metadata()
        .with_context(|| format!("cannot read the rules at {}", kb.display()))?
        .is_dir()
    {
        return Ok(vec![kb.to_owned()]);
    }
    let files = files_below(kb, ".rbl")?;
    if files.is_empty() {
        bail!("there is no .rbl file in {}", kb.display());
    }
    Ok(files)
}

/// Those with this ending, in any letter case.
pub(crate) fn files_below(folder: &Path, ending: &str) -> anyhow::Result<Vec<PathBuf>> {
    let has_ending = |path: &Path| path.to_string_lossy().to_lowercase().ends_with(ending);
    // A link that leads nowhere is reported before the filter sees it. Emacs locks are such links.
    let is_stray_link =
        |path: &Path| is_hidden(path) || (path.is_symlink() && !path.exists() && !has_ending(path));
    let walk = WalkDir::new(folder).follow_links(true).sort_by_file_name().min_depth(1);
    let mut files = Vec::new();
    for entry in walk.into_iter().filter_entry(|entry| !is_hidden(entry.path())) {
        match entry {
            Ok(entry) if entry.file_type().is_file() && has_ending(entry.path()) => {
                files.push(entry.into_path())
            }
            Ok(_) => {}
            Err(error) if error.depth() > 0 && error.path().is_some_and(is_stray_link) => {}
            Err(error) => bail!("cannot read the rules in {}: {error}", folder.display()),
        }
    }
    Ok(files)
}

/// Editors' backups that keep the ending begin with one of these. The others fail on the ending.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(['.', '#', '~']))
}

pub(crate) fn read(kb: &Path) -> anyhow::Result<Vec<Source>> {
    let read_one = |path: PathBuf| {
        Ok(Source::new(path.display().to_string(), knomes_text::read_file(&path, MAX_FILE_BYTES)?))
    };
    files(kb)?.into_iter().map(read_one).collect()
}

/// The rules do not compile.
#[derive(Debug)]
pub(crate) struct Errors {
    count: usize,
    pub messages: String,
}

impl std::fmt::Display for Errors {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the rules have {}", knomes_text::count(self.count, "error"))
    }
}

impl std::error::Error for Errors {}

pub(crate) fn show(diagnostics: &Diagnostics, sources: &[Source]) {
    match (diagnostics.errors(), diagnostics.warnings()) {
        (1.., _) if knomes_logging::is_structured() => {
            return tracing::error!("{}", diagnostics.render(sources, false).trim_end());
        }
        (_, 1..) if knomes_logging::is_structured() => {
            return tracing::warn!("{}", diagnostics.render(sources, false).trim_end());
        }
        _ => {}
    }
    // `anstream` takes the colours out unless a terminal is there to show them.
    let _ = anstream::stderr().write_all(diagnostics.render(sources, true).as_bytes());
}

/// Compiles the files, and writes their errors and warnings to standard error.
pub(crate) fn compile(sources: &[Source]) -> anyhow::Result<Arc<Rulebook>> {
    let compiled = knomes_rules::compile(sources);
    show(&compiled.diagnostics, sources);
    let Some(program) = compiled.program else {
        let (count, messages) =
            (compiled.diagnostics.errors(), compiled.diagnostics.render(sources, false));
        return Err(Errors { count, messages }.into());
    };
    Ok(Arc::new(Rulebook::new(program)?))
}

/// Says so, if a cluster cannot spread all of these rules.
pub(crate) fn unspread(rulebook: &Rulebook) -> Option<String> {
    let (goal, what) = match rulebook.spread() {
        Spread::All => return None,
        Spread::InstancesOnly(goal) => (goal, "all clauses"),
        Spread::Nothing(goal) => (goal, "all clauses and the instances that they read"),
    };
    let name = &rulebook.program().user.predicates[goal].name;
    Some(format!(
        "`{name}` may touch several vertices, so in a cluster {what} run on one partition"
    ))
}

pub(crate) fn load(kb: &Path) -> anyhow::Result<Arc<Rulebook>> {
    compile(&read(kb)?)
}

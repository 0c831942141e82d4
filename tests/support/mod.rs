//! Runs the real binary.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub(crate) fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The command, run from the repository's root and with none of the caller's settings.
pub(crate) fn knomes(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_knomes"));
    command.args(args).current_dir(repository()).env_clear();
    command
}

#[derive(Debug)]
pub(crate) struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub(crate) fn finish(command: &mut Command, input: &[u8]) -> Ran {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The command may end without reading it all.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

pub(crate) fn run(args: &[&str]) -> Ran {
    finish(&mut knomes(args), b"")
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

impl Ran {
    #[track_caller]
    pub(crate) fn alerts(&self) -> Vec<Value> {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        json_lines(&self.stdout)
    }
}

/// A folder that is removed with this value.
pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }

    /// Returns the file's path.
    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

/// Every file below a folder with this ending, in path order.
pub(crate) fn files_below(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(folder)
        .sort_by_file_name()
        .into_iter()
        .map(|entry| entry.unwrap().into_path());
    entries.filter(|path| path.to_str().unwrap().ends_with(ending)).collect()
}

/// A public data set that is not part of the repository: see `docs/real-data.md`.
pub(crate) fn data_set(name: &str) -> Option<PathBuf> {
    let folder =
        repository().join(std::env::var("DATA_SETS").unwrap_or("../shared/data".into())).join(name);
    if !folder.is_dir() {
        // Written past the test runner, which would hide it.
        writeln!(std::io::stderr(), "skipped: the data set `{name}` is not there").unwrap();
    }
    folder.is_dir().then_some(folder)
}

/// The number in this variable, for a longer run.
pub(crate) fn amount(variable: &str, usual: u64) -> u64 {
    std::env::var(variable).map_or(usual, |text| text.parse().unwrap())
}

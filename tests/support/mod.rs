//! What all tests of the binary share: running it, temporary folders, and finding files.

#[allow(dead_code, reason = "each test target uses a part of it")]
pub(crate) mod run_length;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

/// The repository's top folder.
pub(crate) fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The command, run from the repository's root and with none of the caller's settings.
pub(crate) fn knomes(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_knomes"));
    command.args(args).current_dir(repository()).env_clear();
    command
}

/// The exit status and the output of a command that has ended.
#[derive(Debug)]
pub(crate) struct CommandResult {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command to its end, with `input` as its standard input.
pub(crate) fn finish(command: &mut Command, input: &[u8]) -> CommandResult {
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
    CommandResult {
        status: output.status.code(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// Runs `knomes` to its end, with no input.
pub(crate) fn run(args: &[&str]) -> CommandResult {
    finish(&mut knomes(args), b"")
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

impl CommandResult {
    /// Checks that the command succeeded, and parses its output as JSON Lines.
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

/// The variable that names the folder of the public data sets: see `docs/real-data.md`.
pub(crate) const DATA_SETS_VARIABLE: &str = "DATA_SETS";

/// The folder of a public data set. It is not part of the repository, so a test that calls this
/// must have `#[ignore]`, and be run by `tests/with-data.sh`.
#[track_caller]
pub(crate) fn data_set(name: &str) -> PathBuf {
    let help = "docs/real-data.md says where to get it";
    let Some(data_sets) = std::env::var_os(DATA_SETS_VARIABLE) else {
        panic!("the data set `{name}` is needed, but {DATA_SETS_VARIABLE} is not set: {help}");
    };
    let folder = repository().join(data_sets).join(name);
    assert!(folder.is_dir(), "the data set `{name}` is not at {}: {help}", folder.display());
    folder
}

//! Every released setting is still accepted, in the settings file and as a `KNOMES_*` variable.
//!
//! An unknown setting is an error, and the daemon reads its settings before its rules. So a daemon
//! that gets as far as a missing rule file has accepted them all, and it has connected to nothing.

use serde::Deserialize;
use toml::{Table, Value};

use crate::daemon::SilentServer;
use crate::support::{Folder, finish, knomes};

/// The content of `settings.toml`.
#[derive(Deserialize)]
struct Released {
    group: Vec<Group>,
}

/// Settings that can be given together.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    /// A part of the error at which the daemon stops.
    stops_at: String,
    /// By the dotted key.
    settings: Table,
}

impl Group {
    fn as_file(&self) -> String {
        self.settings.iter().map(|(key, value)| format!("{key} = {value}\n")).collect()
    }

    fn as_variables(&self) -> Vec<(String, String)> {
        let name = |key: &str| format!("KNOMES_{}", key.replace('.', "_").to_uppercase());
        self.settings.iter().map(|(key, value)| (name(key), variable_text(value))).collect()
    }
}

fn variable_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(variable_text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

#[test]
fn every_released_setting_is_accepted_in_a_file_and_as_a_variable() {
    let server = SilentServer::start();
    let text = include_str!("settings.toml").replace("SERVER", &server.address());
    let released: Released = toml::from_str(&text).unwrap();
    let folder = Folder::new();
    folder.write("secret", "s3cret\n");
    for group in released.group {
        let file = folder.write("knomes.toml", group.as_file());
        let file_by_flag = knomes(&["run", "--config", &file]);
        let mut file_by_variable = knomes(&["run"]);
        file_by_variable.env("KNOMES_CONFIG", &file);
        let mut variables = knomes(&["run"]);
        variables.envs(group.as_variables());
        for mut command in [file_by_flag, file_by_variable, variables] {
            let result = finish(command.current_dir(folder.path("")), b"");
            assert!(
                result.status == Some(1) && result.stderr.contains(&group.stops_at),
                "{command:?} does not stop at `{}`: {}",
                group.stops_at,
                result.stderr
            );
        }
    }
}

#[test]
fn an_unknown_setting_is_refused_before_the_rules_are_read() {
    let folder = Folder::new();
    let file = folder.write("knomes.toml", "rules = 'missing.rbl'\nno_such_setting = 1");
    let from_file = finish(&mut knomes(&["run", "--config", &file]), b"");
    assert!(from_file.stderr.contains("unknown setting"), "{}", from_file.stderr);

    let mut command = knomes(&["run", "--rules", "missing.rbl"]);
    let from_variable = finish(command.env("KNOMES_NO_SUCH_SETTING", "1"), b"");
    assert!(from_variable.stderr.contains("unknown setting"), "{}", from_variable.stderr);
}

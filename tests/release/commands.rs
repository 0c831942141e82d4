//! Every released command, argument and flag is still in the help, with its default and its values.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::support::run;

/// The arguments and flags of a command, by their signature, such as `-t, --topic <FILTER>`.
type Arguments = BTreeMap<String, Argument>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Argument {
    default: Option<String>,
    #[serde(default)]
    values: Vec<String>,
}

/// Returns the line of the help that describes this command, argument or flag.
#[track_caller]
fn help_line<'a>(help: &'a str, signature: &str) -> &'a str {
    let describes_it = |line: &&str| {
        let first_column = line.trim_start().split("  ").next().unwrap();
        // A flag may have gained a short form.
        first_column == signature || first_column.ends_with(&format!(", {signature}"))
    };
    let line = help.lines().find(describes_it);
    line.unwrap_or_else(|| panic!("`{signature}` is missing from:\n{help}"))
}

fn possible_values(line: &str) -> Vec<&str> {
    match line.split_once("[possible values: ") {
        Some((_, rest)) => rest.split(']').next().unwrap().split(", ").collect(),
        None => Vec::new(),
    }
}

#[test]
fn every_released_command_has_its_released_arguments() {
    let released: BTreeMap<String, Arguments> =
        toml::from_str(include_str!("commands.toml")).unwrap();
    let overview = run(&["-h"]).stdout;
    for (command, arguments) in released {
        help_line(&overview, &command);
        let help = run(&[&command, "-h"]).stdout;
        for (signature, argument) in arguments {
            let line = help_line(&help, &signature);
            if let Some(default) = argument.default {
                assert!(line.contains(&format!("[default: {default}]")), "{command}: {line}");
            }
            for value in argument.values {
                assert!(possible_values(line).contains(&value.as_str()), "{command}: {line}");
            }
        }
    }
}

#[test]
fn the_version_and_the_help_can_be_asked_for() {
    for flag in ["-V", "--version"] {
        assert_eq!(run(&[flag]).stdout, format!("knomes {}\n", env!("CARGO_PKG_VERSION")));
    }
    for word in ["-h", "--help", "help"] {
        assert!(run(&[word]).stdout.contains("Usage: knomes"), "{word}");
    }
}

//! Layered configuration: flags override `KNOMES_*` environment variables, which override the
//! settings file, which overrides the defaults.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use config::{Config, ConfigError, FileFormat, Source, Value, ValueKind};

use super::flags::Flags;
use super::keys::KEYS;
use super::parse;

const VARIABLE_PREFIX: &str = "KNOMES_";
const CONFIG_VARIABLE: &str = "KNOMES_CONFIG";
const MAX_FILE_BYTES: usize = 1 << 20;

/// The merged sources, and where each value came from.
pub(super) struct Layers {
    values: Config,
    /// The file, environment variable or flag that set each key.
    origins: HashMap<&'static str, String>,
    /// The settings file, if there is one.
    file: Option<PathBuf>,
    /// The folder where systemd has put the service's credentials.
    credentials: Option<PathBuf>,
}

/// A value from an environment variable or a flag.
struct Override {
    key: &'static str,
    value: String,
    origin: String,
}

impl Layers {
    /// Merges all sources. An unknown key is an error, but values are not checked yet.
    pub(super) fn merge(
        flags: &Flags,
        mut variables: HashMap<String, String>,
    ) -> anyhow::Result<Layers> {
        let credentials = variables.remove("CREDENTIALS_DIRECTORY").map(PathBuf::from);
        let file_in_environment = variables.remove(CONFIG_VARIABLE).map(PathBuf::from);
        let file = flags.config.clone().or(file_in_environment);

        let mut builder = Config::builder();
        let mut origins = HashMap::new();
        for (key, default) in KEYS {
            builder = builder.set_default(key, default)?;
        }
        if let Some(path) = &file {
            let text = knomes_text::read_file(path, MAX_FILE_BYTES)?;
            let source = config::File::from_str(&text, FileFormat::Toml);
            for key in keys_in(&source).with_context(|| format!("in {}", path.display()))? {
                origins.insert(key, path.display().to_string());
            }
            builder = builder.add_source(source);
        }
        let mut overrides = variable_overrides(variables)?;
        overrides.extend(flag_overrides(flags));
        for Override { key, value, origin } in overrides {
            builder = builder.set_override(key, value)?;
            origins.insert(key, origin);
        }
        Ok(Layers { values: builder.build()?, origins, file, credentials })
    }

    /// Parses a setting, if it is set.
    ///
    /// Values are read as text, since the `config` crate's own conversions turn 1.6 into 2.
    pub(super) fn get<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<Option<T>> {
        let parsed = match self.values.get::<Option<String>>(key) {
            Ok(Some(text)) => parse(&text).map(Some),
            Ok(None) | Err(ConfigError::NotFound(_)) => Ok(None),
            Err(_) => Err("it takes one value".into()),
        };
        parsed.map_err(|why| self.bad_setting(key, &why))
    }

    /// Parses a setting that must be set or have a default.
    pub(super) fn require<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<T> {
        self.get(key, parse)?.with_context(|| format!("the setting `{key}` is missing"))
    }

    /// Parses each item of a setting that is an array, or text with commas.
    pub(super) fn list<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<Vec<T>> {
        let split = |text: &str| Ok(text.split(',').map(String::from).collect());
        let items: Vec<String> = match self.values.get(key) {
            Ok(items) => items,
            Err(_) => self.get(key, split)?.unwrap_or_default(),
        };
        let items = items.iter().map(|item| item.trim()).filter(|item| !item.is_empty());
        items.map(parse).collect::<Result<_, _>>().map_err(|why| self.bad_setting(key, &why))
    }

    /// The folder that a relative path in this setting starts from. It is the folder of the
    /// settings file if the value is from there, and otherwise the working directory.
    pub(super) fn folder_of(&self, key: &str) -> &Path {
        if let Some(file) = &self.file
            && self.origins.get(key) == Some(&file.display().to_string())
            && let Some(folder) = file.parent()
        {
            return folder;
        }
        Path::new("")
    }

    /// Reads a setting that is a path.
    pub(super) fn path(&self, key: &str) -> anyhow::Result<Option<PathBuf>> {
        let folder = self.folder_of(key);
        self.get(key, |path| {
            if path.is_empty() { Err("it is empty".into()) } else { Ok(folder.join(path)) }
        })
    }

    /// The path in this setting, or else that of the systemd credential `name`.
    pub(super) fn file_or_credential(
        &self,
        key: &str,
        name: &str,
    ) -> anyhow::Result<Option<PathBuf>> {
        let credential = self.credentials.as_ref().map(|folder| folder.join(name));
        Ok(self.path(key)?.or(credential.filter(|path| path.exists())))
    }

    /// Reads a secret from the setting `KEY`, the file in `KEY_file`, or the systemd credential
    /// `KEY`.
    pub(super) fn secret(&self, key: &str) -> anyhow::Result<Option<String>> {
        let file_key = format!("{key}_file");
        if let Some(secret) = self.get(key, parse::any_text)? {
            if self.path(&file_key)?.is_some() {
                bail!("`{key}` and `{file_key}` are both set");
            }
            return Ok(Some(secret));
        }
        let Some(path) = self.file_or_credential(&file_key, key)? else {
            return Ok(None);
        };
        let text = knomes_text::read_file(&path, MAX_FILE_BYTES)?;
        Ok(Some(text.trim_end_matches('\n').into()))
    }

    fn bad_setting(&self, key: &str, why: &str) -> anyhow::Error {
        let origin = self.origins.get(key).map_or("its default", String::as_str);
        anyhow!("bad setting `{key}` from {origin}: {why}")
    }
}

fn variable_overrides(variables: HashMap<String, String>) -> anyhow::Result<Vec<Override>> {
    let mut overrides = Vec::new();
    for (name, value) in variables {
        if name.starts_with(VARIABLE_PREFIX) {
            overrides.push(Override { key: key_of_variable(&name)?, value, origin: name });
        }
    }
    Ok(overrides)
}

fn flag_overrides(flags: &Flags) -> Vec<Override> {
    let values = [
        ("rules", flags.rules.clone()),
        ("broker", flags.broker.clone()),
        ("listen", flags.listen.clone()),
        ("state", flags.state.clone()),
        ("shards", flags.shards.map(|shards| shards.to_string())),
    ];
    let mut overrides = Vec::new();
    for (key, value) in values {
        if let Some(value) = value {
            overrides.push(Override { key, value, origin: format!("--{key}") });
        }
    }
    overrides
}

/// The keys that a settings file sets. An unknown key is an error.
fn keys_in(file: &impl Source) -> anyhow::Result<Vec<&'static str>> {
    let mut pending: Vec<(String, Value)> =
        file.collect().map_err(without_source_line)?.into_iter().collect();
    let mut keys = Vec::new();
    while let Some((path, value)) = pending.pop() {
        if let Some((key, _)) = KEYS.iter().find(|(key, _)| *key == path) {
            keys.push(*key);
        } else if let ValueKind::Table(table) = value.kind
            && (is_section(&path) || !table.is_empty())
        {
            for (name, value) in table {
                pending.push((format!("{path}.{name}"), value));
            }
        } else {
            bail!(unknown_setting(&path, &KEYS.map(|(key, _)| key.to_owned())));
        }
    }
    Ok(keys)
}

fn is_section(name: &str) -> bool {
    KEYS.iter().any(|(key, _)| key.split_once('.').is_some_and(|(section, _)| section == name))
}

/// Removes the line that the TOML parser quotes in its error, since it may contain a password.
fn without_source_line(error: ConfigError) -> anyhow::Error {
    let is_quotation = |line: &str| {
        line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|')
    };
    let text = error.to_string();
    let lines: Vec<&str> =
        text.lines().filter(|line| !line.is_empty() && !is_quotation(line)).collect();
    anyhow!(lines.join(": "))
}

/// The key that an environment variable sets: `KNOMES_MQTT_CLIENT_ID` sets `mqtt.client_id`.
fn key_of_variable(name: &str) -> anyhow::Result<&'static str> {
    let names =
        KEYS.map(|(key, _)| format!("{VARIABLE_PREFIX}{}", key.replace('.', "_").to_uppercase()));
    let position = names.iter().position(|known| *known == name.replace("__", "_"));
    let (key, _) = KEYS[position.with_context(|| unknown_setting(name, &names))?];
    Ok(key)
}

/// The error message for an unknown name. It suggests a similar name, or the same name in another
/// section.
fn unknown_setting(name: &str, known: &[String]) -> String {
    let last_part = |path: &str| path.rsplit('.').next().map(str::to_owned);
    let in_other_section =
        || known.iter().map(String::as_str).find(|key| last_part(key) == last_part(name));
    match knomes_rules::closest(name, known.iter().map(String::as_str)).or_else(in_other_section) {
        Some(similar) => format!("unknown setting `{name}`; did you mean `{similar}`?"),
        None => format!("unknown setting `{name}`; the settings are {}", known.join(", ")),
    }
}

//! Where settings come from. Flags beat `KNOMES_*` variables, which beat the settings file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use config::{Config, ConfigError, FileFormat, Source, Value, ValueKind};

use super::{Flags, KEYS};

const PREFIX: &str = "KNOMES_";
const CONFIG_VARIABLE: &str = "KNOMES_CONFIG";
const MAX_FILE_BYTES: usize = 1 << 20;

/// The merged sources, and where each value came from.
pub(super) struct Layers {
    values: Config,
    origins: HashMap<&'static str, String>,
    /// The settings file, if there is one.
    file: Option<PathBuf>,
    /// Where systemd has put the service's credentials.
    credentials: Option<PathBuf>,
}

impl Layers {
    pub(super) fn gather(
        flags: &Flags,
        mut variables: HashMap<String, String>,
    ) -> anyhow::Result<Layers> {
        let (mut builder, mut origins) = (Config::builder(), HashMap::new());
        let credentials = variables.remove("CREDENTIALS_DIRECTORY").map(PathBuf::from);
        for (key, default) in KEYS {
            builder = builder.set_default(key, default)?;
        }
        let file = flags.config.clone().or(variables.remove(CONFIG_VARIABLE).map(PathBuf::from));
        if let Some(path) = &file {
            let file = config::File::from_str(
                &knomes_text::read_file(path, MAX_FILE_BYTES)?,
                FileFormat::Toml,
            );
            let keys = keys_in(&file).with_context(|| format!("in {}", path.display()))?;
            origins.extend(keys.into_iter().map(|key| (key, path.display().to_string())));

            builder = builder.add_source(file);
        }
        let mut overrides = Vec::new();
        for (name, value) in variables.into_iter().filter(|(name, _)| name.starts_with(PREFIX)) {
            overrides.push((key_of_variable(&name)?, value, name));
        }
        let shards = flags.shards.map(|shards| shards.to_string());
        for (key, value) in [
            ("rules", &flags.rules),
            ("broker", &flags.broker),
            ("listen", &flags.listen),
            ("state", &flags.state),
            ("shards", &shards),
        ] {
            overrides.extend(value.clone().map(|value| (key, value, format!("--{key}"))));
        }
        for (key, value, origin) in overrides {
            builder = builder.set_override(key, value)?;
            origins.insert(key, origin);
        }
        Ok(Layers { values: builder.build()?, origins, file, credentials })
    }

    /// A relative path in the settings file starts from that file's folder.
    pub(super) fn folder_of(&self, key: &str) -> &Path {
        let is_origin = |file: &&Path| self.origins.get(key) == Some(&file.display().to_string());
        self.file.as_deref().filter(is_origin).and_then(Path::parent).unwrap_or(Path::new(""))
    }

    pub(super) fn path(&self, key: &str) -> anyhow::Result<Option<PathBuf>> {
        let folder = self.folder_of(key);
        self.get(key, |path| {
            if path.is_empty() { Err("it is empty".into()) } else { Ok(folder.join(path)) }
        })
    }

    /// The path in this setting, or else the systemd credential of that name.
    pub(super) fn file_or_credential(
        &self,
        key: &str,
        name: &str,
    ) -> anyhow::Result<Option<PathBuf>> {
        let credential = self.credentials.as_ref().map(|folder| folder.join(name));
        Ok(self.path(key)?.or(credential.filter(|path| path.exists())))
    }

    /// From the setting `KEY`, the file in `KEY_file`, or the systemd credential `KEY`.
    pub(super) fn secret(&self, key: &str) -> anyhow::Result<Option<String>> {
        let (file_key, written) =
            (format!("{key}_file"), self.get(key, |text| Ok(text.to_owned()))?);
        if written.is_some() && self.path(&file_key)?.is_some() {
            bail!("`{key}` and `{file_key}` are both set");
        }
        let Some(path) = self.file_or_credential(&file_key, key)?.filter(|_| written.is_none())
        else {
            return Ok(written);
        };
        Ok(Some(knomes_text::read_file(&path, MAX_FILE_BYTES)?.trim_end_matches('\n').into()))
    }

    /// Values are read as text and parsed here, since the crate's own conversions turn 1.6 into 2.
    pub(super) fn get<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<Option<T>> {
        let parsed = match self.values.get::<Option<String>>(key) {
            Ok(text) => text.as_deref().map(parse).transpose(),
            Err(ConfigError::NotFound(_)) => Ok(None),
            Err(_) => Err("it takes one value".into()),
        };
        parsed.map_err(|why| self.blame(key, &why))
    }

    /// An array, or text with commas.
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
        items.map(parse).collect::<Result<_, _>>().map_err(|why| self.blame(key, &why))
    }

    fn blame(&self, key: &str, why: &str) -> anyhow::Error {
        let origin = self.origins.get(key).map_or("its default", String::as_str);
        anyhow!("bad setting `{key}` from {origin}: {why}")
    }

    pub(super) fn require<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<T> {
        self.get(key, parse)?.with_context(|| format!("the setting `{key}` is missing"))
    }
}

fn keys_in(file: &impl Source) -> anyhow::Result<Vec<&'static str>> {
    let mut pending: Vec<(String, Value)> =
        file.collect().map_err(without_source_line)?.into_iter().collect();
    let mut keys = Vec::new();
    while let Some((path, value)) = pending.pop() {
        let is_section = KEYS
            .iter()
            .any(|(key, _)| key.split_once('.').is_some_and(|(section, _)| section == path));
        match (KEYS.iter().find(|(key, _)| *key == path), value.kind) {
            (Some((key, _)), _) => keys.push(*key),
            (None, ValueKind::Table(table)) if is_section || !table.is_empty() => {
                pending.extend(
                    table.into_iter().map(|(name, value)| (format!("{path}.{name}"), value)),
                );
            }
            _ => bail!(unknown(&path, &KEYS.map(|(key, _)| key.to_owned()))),
        }
    }
    Ok(keys)
}

/// The parser quotes the line that it stopped at, which may hold the password.
fn without_source_line(error: ConfigError) -> anyhow::Error {
    let text = error.to_string();
    let is_prose = |line: &&str| {
        !line.is_empty()
            && !line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|')
    };
    anyhow!(text.lines().filter(is_prose).collect::<Vec<_>>().join(": "))
}

/// `KNOMES_MQTT_CLIENT_ID` is `mqtt.client_id`.
fn key_of_variable(name: &str) -> anyhow::Result<&'static str> {
    let names = KEYS.map(|(key, _)| format!("{PREFIX}{}", key.replace('.', "_").to_uppercase()));
    let position = names.iter().position(|known| *known == name.replace("__", "_"));
    position.map(|position| KEYS[position].0).with_context(|| unknown(name, &names))
}

fn unknown(name: &str, known: &[String]) -> String {
    let last_part = |path: &str| path.rsplit('.').next().map(str::to_owned);
    let elsewhere =
        || known.iter().map(String::as_str).find(|key| last_part(key) == last_part(name));
    match knomes_rules::closest(name, known.iter().map(String::as_str)).or_else(elsewhere) {
        Some(near) => format!("unknown setting `{name}`; did you mean `{near}`?"),
        None => format!("unknown setting `{name}`; the settings are {}", known.join(", ")),
    }
}

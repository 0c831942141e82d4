//! Finds and reads machine profiles, which give the simulator the costs of a machine.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use knomes_engine::profile::Machine;

use super::layers::Layers;

/// The name of the profile of this computer.
pub(crate) const HOST: &str = "host";
const MAX_FILE_BYTES: usize = 1 << 20;

/// A profile that has not been parsed yet.
pub(crate) struct ProfileText {
    pub text: String,
    /// The file's path or the built-in name, for error messages.
    origin: String,
}

fn built_in(name: &str) -> Option<&'static str> {
    match name {
        "lee-1988" => Some(include_str!("machines/lee-1988.toml")),
        HOST => Some(include_str!("machines/host.toml")),
        _ => None,
    }
}

/// Where `--calibrate` saves what it measured.
pub(crate) fn calibration_path() -> Option<PathBuf> {
    let folder = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = match folder("XDG_CACHE_HOME") {
        Some(cache) => cache,
        None => folder("HOME")?.join(".cache"),
    };
    Some(cache.join("knomes/host.toml"))
}

/// The file that an earlier `--calibrate` saved, if there is one.
pub(crate) fn saved_calibration() -> Option<PathBuf> {
    calibration_path().filter(|path| path.exists())
}

/// Reads a built-in profile or a file. A saved calibration replaces the built-in `host`.
pub(crate) fn read(name: &str) -> Result<ProfileText> {
    if name == HOST
        && let Some(path) = saved_calibration()
    {
        return read_file(&path);
    }
    if let Some(text) = built_in(name) {
        return Ok(ProfileText { text: text.into(), origin: name.into() });
    }
    if !Path::new(name).exists() {
        bail!("there is no machine `{name}`; give `lee-1988`, `host` or a TOML file");
    }
    read_file(Path::new(name))
}

fn read_file(path: &Path) -> Result<ProfileText> {
    let text = knomes_text::read_file(path, MAX_FILE_BYTES)?;
    Ok(ProfileText { text, origin: path.display().to_string() })
}

/// Reads and parses a built-in profile or a file.
pub(crate) fn load(name: &str) -> Result<Machine> {
    let ProfileText { text, origin } = read(name)?;
    let parsed = toml::from_str(&text).map_err(|error| anyhow!("{}", error.to_string().trim_end()));
    parsed.with_context(|| format!("bad machine profile {origin}"))
}

/// A machine with shared memory, on which every cost is zero.
pub(crate) fn blank() -> Result<Machine> {
    Ok(toml::from_str("costs = { message = 0, match = 0, invocation = 0, byte = 0 }")?)
}

/// The machines in `profile.machines`. A file is named without its folder and its extension.
pub(super) fn targets(layers: &Layers) -> Result<Vec<(String, Machine)>> {
    const KEY: &str = "profile.machines";
    layers.list(KEY, |name| {
        let path =
            if built_in(name).is_some() { name.into() } else { layers.folder_of(KEY).join(name) };
        let machine = load(&path.to_string_lossy()).map_err(|error| format!("{error:#}"))?;
        Ok((path.file_stem().unwrap_or_default().to_string_lossy().into(), machine))
    })
}

//! Finds and reads machine profiles.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use knomes_engine::profile::Machine;

pub(crate) const HOST: &str = "host";
const BUILT_IN: [(&str, &str); 2] = [
    ("lee-1988", include_str!("machines/lee-1988.toml")),
    (HOST, include_str!("machines/host.toml")),
];
const MAX_FILE_BYTES: usize = 1 << 20;

pub(crate) fn is_built_in(name: &str) -> bool {
    BUILT_IN.iter().any(|(known, _)| *known == name)
}

/// Where `--calibrate` keeps what it measured.
pub(crate) fn calibration_path() -> Option<PathBuf> {
    let folder = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))?;
    Some(cache.join("knomes/host.toml"))
}

pub(crate) fn calibration() -> Option<PathBuf> {
    calibration_path().filter(|path| path.exists())
}

/// The text of a built-in profile or of a file, and what to call it.
pub(crate) fn read(name: &str) -> Result<(String, String)> {
    let built_in = BUILT_IN.iter().find(|(known, _)| *known == name);
    let path = match (built_in, calibration().filter(|_| name == HOST)) {
        (_, Some(path)) => path,
        (Some((_, text)), None) => return Ok((text.to_string(), name.into())),
        (None, _) if Path::new(name).exists() => name.into(),
        (None, _) => bail!("there is no machine `{name}`; give `lee-1988`, `host` or a TOML file"),
    };
    Ok((knomes_text::read_file(&path, MAX_FILE_BYTES)?, path.display().to_string()))
}

/// Shared memory, on which nothing costs anything.
pub(crate) fn blank() -> Result<Machine> {
    Ok(toml::from_str("costs = { message = 0, match = 0, invocation = 0, byte = 0 }")?)
}

pub(crate) fn load(name: &str) -> Result<Machine> {
    let (text, origin) = read(name)?;
    let parsed = toml::from_str(&text).map_err(|error| anyhow!("{}", error.to_string().trim_end()));
    parsed.with_context(|| format!("bad machine profile {origin}"))
}

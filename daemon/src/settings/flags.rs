//! The settings that can also be given as command-line flags.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::parse::parse_shards;

/// The flags of `knomes run`. They override environment variables and the settings file.
#[derive(clap::Args, Default)]
pub(crate) struct Flags {
    /// The settings file, in TOML
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// A .rbl file, or a folder of them
    #[arg(long, value_name = "KB")]
    pub rules: Option<String>,
    /// The MQTT broker [default: mqtt://localhost:1883]
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// Where to serve the console, the API and the metrics [default: 127.0.0.1:9857]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<String>,
    /// A folder to keep state in, so that a restart or a crash loses nothing
    #[arg(long, value_name = "DIR")]
    pub state: Option<String>,
    /// Threads to spread the instances over; below `limits.instances`, the alerts are the same [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_shards)]
    pub shards: Option<NonZeroUsize>,
}

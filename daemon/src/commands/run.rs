//! `knomes run`: the daemon. Its parts are in `runtime`.

use anyhow::Result;

use crate::runtime;
use crate::settings::Flags;

const MORE_HELP: &str = "\
Settings:
  These flags are only the most common settings. Every setting can be a key in the
  settings file (--config or KNOMES_CONFIG), or an environment variable: for example,
  `mqtt.client_id` is KNOMES_MQTT_CLIENT_ID. A flag overrides a KNOMES_* variable, and a
  variable overrides the file. docs/settings.md lists all settings.

Examples:
  knomes run --rules plant.rbl --broker mqtt://localhost:1883 --state state
  knomes run --config /etc/knomes/knomes.toml
  KNOMES_LOG=debug knomes run --rules plant.rbl";

#[derive(clap::Args)]
#[command(after_help = MORE_HELP)]
pub(super) struct Arguments {
    #[command(flatten)]
    flags: Flags,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    runtime::run(&arguments.flags)
}

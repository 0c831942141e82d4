//! `knomes reload`: asks the daemon over HTTP to reload its rules.
//!
//! Unlike SIGHUP, it waits for the outcome, and fails if the reload does.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use knomes_outputs::Endpoint;
use serde_json::Value;

use crate::runtime;
use crate::settings::{self, ApiAccess, Flags, tls};

/// Large rules take a while to compile.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The daemon's settings file, for its address and its token
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the daemon listens [default: 127.0.0.1:9857]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

pub(super) fn run(Arguments { config, listen }: &Arguments) -> Result<()> {
    let flags = Flags { config: config.clone(), listen: listen.clone(), ..Flags::default() };
    let ApiAccess { listen, token } = ApiAccess::load(&flags, settings::variables())?;
    let address = connect_address(listen);
    runtime::block_on(async {
        let url = format!("http://{address}/api/reload").parse()?;
        let daemon = Endpoint::new(url, token, tls::config(None, None)?)?;
        let (status, body) = daemon.post_json("{}".into(), None, RELOAD_TIMEOUT).await?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        match (answer["version"].as_str(), answer["error"].as_str()) {
            (Some(version), _) => Ok(writeln!(std::io::stdout(), "running the rules {version}")?),
            (_, Some(why)) => bail!("the reload failed, and the old rules keep running:\n{why}"),
            _ => bail!("{address} answered {status}"),
        }
    })
}

/// A daemon that listens on all interfaces is reached on loopback.
fn connect_address(mut listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() {
        match listen {
            SocketAddr::V4(_) => listen.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => listen.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
    }
    listen
}

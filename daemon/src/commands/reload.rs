//! `knomes reload`: unlike SIGHUP, it waits for the outcome, and fails if the reload does.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use serde_json::Value;

use crate::runtime;
use crate::settings::tls;
use crate::settings::{self, ApiAccess, Flags};
use knomes_outputs::Endpoint;

/// Large rules take a while to compile.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The daemon's settings file, for its address and its token
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the daemon listens [default: 127.0.0.1:9857]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

pub(crate) fn run(Arguments { config, listen }: &Arguments) -> Result<()> {
    let flags = Flags { config: config.clone(), listen: listen.clone(), ..Flags::default() };
    let ApiAccess { listen: mut address, token } = ApiAccess::load(&flags, settings::variables())?;
    match address {
        SocketAddr::V4(any) if any.ip().is_unspecified() => {
            address.set_ip(Ipv4Addr::LOCALHOST.into())
        }
        SocketAddr::V6(any) if any.ip().is_unspecified() => {
            address.set_ip(Ipv6Addr::LOCALHOST.into())
        }
        _ => {}
    }
    runtime::block_on(async {
        let url = format!("http://{address}/api/reload").parse()?;
        let daemon = Endpoint::new(url, token, tls::config(None, None)?)?;
        let (status, body) = daemon.post_json("{}".into(), None, PATIENCE).await?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        match (answer["version"].as_str(), answer["error"].as_str()) {
            (Some(version), _) => Ok(writeln!(std::io::stdout(), "running the rules {version}")?),
            (_, Some(why)) => bail!("the reload failed, and the old rules keep running:\n{why}"),
            _ => bail!("{address} answered {status}"),
        }
    })
}

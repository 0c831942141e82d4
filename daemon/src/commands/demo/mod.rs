//! `knomes demo`: a broker, a simulated arm and the daemon in one process, on loopback.

mod arm;
mod screen;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::Context;
use knomes_rules::Source;
use mqtt5::broker::config::{StorageBackend, StorageConfig};
use mqtt5::broker::{BrokerConfig, MqttBroker};
use screen::Screen;
use tracing::level_filters::LevelFilter;

use crate::runtime::{self, Daemon, StopSignals};
use crate::settings::{Flags, Settings};
use knomes_mqtt::{Broker, SessionOptions};
use knomes_outputs::LinePrinter;

const RULES: &str = include_str!("../../../../rules/examples/arm/arm.rbl");

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Stop after one round of faults, and do not wait for Ctrl-C
    #[arg(long)]
    once: bool,
    /// Print alerts as JSON, as `run` does, and the story on standard error
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    knomes_logging::start(LevelFilter::WARN, knomes_logging::LogFormat::Text);
    runtime::block_on(async {
        let mut stop = StopSignals::listen()?;
        let url =
            format!("mqtt://{}", start_broker().await.context("cannot start the demo's broker")?);
        let flags =
            Flags { broker: Some(url), listen: Some("127.0.0.1:0".into()), ..Flags::default() };
        // The environment is left out: it may point at a real plant.
        let settings = Settings::load(&flags, [])?;
        let broker = Broker { client_id: "arm".into(), ..settings.broker.clone() };
        let screen = Screen::new(arguments.json);
        let printer =
            LinePrinter::new(move |lines| lines.lines().try_for_each(|json| screen.alert(json)));
        let daemon = Daemon::start(settings, vec![Source::new("arm.rbl", RULES)], printer).await?;
        screen.introduce(&broker, daemon.address)?;
        let (subscribed, mut outcome) = (daemon.subscribed(), Ok(()));
        let show = async {
            subscribed.await;
            perform(broker, screen, arguments.once).await
        };
        daemon
            .run_until(async {
                tokio::select! {
                    ended = show => outcome = ended,
                    () = stop.wait() => {}
                }
            })
            .await?;
        outcome
    })
}

async fn start_broker() -> anyhow::Result<SocketAddr> {
    let storage = StorageConfig::new().with_backend(StorageBackend::Memory);
    let config =
        BrokerConfig::new().with_bind_address((Ipv4Addr::LOCALHOST, 0)).with_storage(storage);
    let mut broker = MqttBroker::with_config(config).await?;
    let (address, mut ready) =
        (broker.local_addr().context("it has no address")?, broker.ready_receiver());
    tokio::spawn(async move { broker.run().await });
    ready.wait_for(|is_ready| *is_ready).await?;
    Ok(address)
}

async fn perform(broker: Broker, screen: Screen, once: bool) -> anyhow::Result<()> {
    let mut connection = broker.connect(SessionOptions::default()).await?;
    loop {
        for scene in arm::round() {
            screen.scene(scene.title)?;
            for cue in scene.cues {
                tokio::time::sleep(cue.after).await;
                screen.cue(&cue)?;
                connection.publish(&cue.topic, cue.payload)?;
                connection.flush().await?;
                connection.receive().await?;
            }
            // Lets the scene's last alert come before the next title.
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
        if once {
            return Ok(());
        }
        screen.scene("The round starts again in 10 seconds. Ctrl-C ends the demo.")?;
        tokio::time::sleep(Duration::from_secs(10)).await;
    }
}

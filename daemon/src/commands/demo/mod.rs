//! `knomes demo`: a broker, a simulated arm and the daemon in one process, on loopback.

mod arm;
mod broker;
mod screen;

use std::time::Duration;

use anyhow::Context;
use knomes_mqtt::{Broker, SessionOptions};
use knomes_outputs::LinePrinter;
use knomes_rules::Source;
use tracing::level_filters::LevelFilter;

use self::screen::Screen;
use crate::runtime::{self, Daemon, StopSignals};
use crate::settings::{Flags, Settings};

const RULES: &str = include_str!("../../../../rules/examples/arm/arm.rbl");
/// The wait after a scenario, so that its last alert is shown before the next title.
const SCENARIO_PAUSE: Duration = Duration::from_millis(500);
const ROUND_PAUSE_SECONDS: u64 = 10;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Stop after one round of faults, and do not wait for Ctrl-C
    #[arg(long)]
    once: bool,
    /// Print alerts as JSON, as `run` does, and everything else on standard error
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    knomes_logging::start(LevelFilter::WARN, knomes_logging::LogFormat::Text);
    runtime::block_on(async {
        let mut stop = StopSignals::listen()?;
        let broker_address = broker::start().await.context("cannot start the demo's broker")?;
        let url = format!("mqtt://{broker_address}");
        let flags =
            Flags { broker: Some(url), listen: Some("127.0.0.1:0".into()), ..Flags::default() };
        // Environment variables are ignored, since they may point at a real plant.
        let settings = Settings::load(&flags, [])?;
        let broker = Broker { client_id: "arm".into(), ..settings.broker.clone() };
        let screen = Screen::new(arguments.json);
        let printer = LinePrinter::new(move |lines| screen.alerts(lines));
        let daemon = Daemon::start(settings, vec![Source::new("arm.rbl", RULES)], printer).await?;
        screen.introduce(&broker, daemon.address)?;
        let subscribed = daemon.subscribed();
        let mut outcome = Ok(());
        let simulation = async {
            subscribed.await;
            simulate_arm(broker, screen, arguments).await
        };
        daemon
            .run_until(async {
                tokio::select! {
                    ended = simulation => outcome = ended,
                    () = stop.wait() => {}
                }
            })
            .await?;
        outcome
    })
}

/// Publishes the arm's messages, round after round.
async fn simulate_arm(broker: Broker, screen: Screen, arguments: &Arguments) -> anyhow::Result<()> {
    let mut connection = broker.connect(SessionOptions::default()).await?;
    loop {
        for scenario in arm::round() {
            screen.heading(scenario.title)?;
            for message in scenario.messages {
                tokio::time::sleep(message.delay).await;
                screen.caption(message.caption)?;
                connection.publish(&message.topic, message.payload)?;
                connection.flush().await?;
                connection.receive().await?;
            }
            tokio::time::sleep(SCENARIO_PAUSE).await;
        }
        if arguments.once {
            return Ok(());
        }
        screen.heading(&format!(
            "The round starts again in {ROUND_PAUSE_SECONDS} seconds. Ctrl-C ends the demo."
        ))?;
        tokio::time::sleep(Duration::from_secs(ROUND_PAUSE_SECONDS)).await;
    }
}

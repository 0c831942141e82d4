//! `knomes record`: subscribes to a broker, and writes its messages as JSON Lines.

mod subscriber;
mod writer;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use knomes_mqtt::Broker;
use knomes_rules::Filter;
use tokio::time::sleep;
use tracing::info;

use self::writer::{RecordingLimits, RecordingWriter};
use crate::runtime::{self, StopSignals};
use crate::settings::{self, Flags, Settings};

const EXAMPLES: &str = "\
Examples:
  knomes record --duration 1h --output healthy.jsonl
  knomes record --broker mqtt://broker:1883 --topic 'plant/#' --size 500MB --output plant.jsonl.gz";

#[derive(clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The MQTT broker [default: mqtt://localhost:1883]
    #[arg(long, value_name = "URL")]
    broker: Option<String>,
    /// The daemon's settings file, for the broker's address, login and certificates
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A topic filter; repeat the flag for more than one
    #[arg(long, short, value_name = "FILTER", default_value = "#", value_parser = Filter::parse)]
    topic: Vec<Filter>,
    /// Stop after this long, such as 10m [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = knomes_text::parse_seconds)]
    duration: Option<f64>,
    /// Stop before the recording grows past this size, such as 500MB
    #[arg(long, value_parser = knomes_text::parse_bytes)]
    size: Option<u64>,
    /// A new file to write, compressed if it ends in .gz [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { broker, config, topic, duration, size, output } = arguments;
    let flags = Flags { broker: broker.clone(), config: config.clone(), ..Flags::default() };
    let settings = Settings::load(&flags, settings::variables())?;
    knomes_logging::start(settings.log, settings.log_format);
    // With the daemon's client id, the broker would disconnect the daemon.
    let broker = Broker { client_id: Broker::random_id(), ..settings.broker };
    let filters = knomes_decode::subscriptions(topic);
    let limits = RecordingLimits { seconds: *duration, bytes: *size };
    runtime::block_on(async {
        let mut stop = StopSignals::listen()?;
        let connection = tokio::select! {
            connection = subscriber::connect(&broker, &filters) => connection?,
            () = stop.wait() => return Ok(()),
        };
        let mut writer = RecordingWriter::create(output.as_deref(), limits, &settings.alert_topic)?;
        info!("recording from {broker}");
        let outcome = tokio::select! {
            ended = subscriber::record_until_full(connection, &broker, &filters, &mut writer) => ended,
            () = sleep(duration.map_or(Duration::MAX, Duration::from_secs_f64)) => Ok(()),
            () = stop.wait() => Ok(()),
        };
        // The file is completed even after an error.
        let finished = writer.finish();
        outcome.and(finished)
    })
}

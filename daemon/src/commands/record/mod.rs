//! `knomes record`

mod tape;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use knomes_rules::Filter;
use tape::Tape;
use tokio::time::{interval, sleep};
use tracing::{info, warn};

use crate::runtime::{self, StopSignals};
use crate::settings::{Flags, Settings};
use knomes_mqtt::{Broker, Connection, Packet, RetainHandling, SessionOptions};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The MQTT broker [default: mqtt://localhost:1883]
    #[arg(long, value_name = "URL")]
    broker: Option<String>,
    /// The daemon's settings file, for the broker's address, login and certificates
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A topic filter; give it again for more
    #[arg(long, short, value_name = "FILTER", default_value = "#", value_parser = Filter::parse)]
    topic: Vec<Filter>,
    /// Stop after this long, such as 10m [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = knomes_text::parse_seconds)]
    duration: Option<f64>,
    /// Stop before the recording grows past this, such as 500MB
    #[arg(long, value_parser = knomes_text::parse_bytes)]
    size: Option<u64>,
    /// A new file to write, compressed if it ends in .gz [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { broker, config, .. } = arguments;
    let flags = Flags { broker: broker.clone(), config: config.clone(), ..Flags::default() };
    let settings = Settings::load(&flags, crate::settings::variables())?;
    knomes_logging::start(settings.log, settings.log_format);
    // Under the daemon's own id, the broker would throw the daemon out.
    let broker = Broker { client_id: Broker::random_id(), ..settings.broker };
    let filters = knomes_decode::subscriptions(&arguments.topic);
    runtime::block_on(async {
        let mut stop = StopSignals::listen()?;
        let connection = tokio::select! {
            connection = subscribe(&broker, &filters) => connection?,
            () = stop.wait() => return Ok(()),
        };
        let mut tape = Tape::start(arguments, format!("{}/", settings.alert_topic))?;
        info!("recording from {broker}");
        let outcome = tokio::select! {
            ended = follow(connection, &broker, &filters, &mut tape) => ended,
            () = sleep(arguments.duration.map_or(Duration::MAX, Duration::from_secs_f64)) => Ok(()),
            () = stop.wait() => Ok(()),
        };
        outcome.and(tape.finish())
    })
}

async fn subscribe(broker: &Broker, filters: &BTreeSet<String>) -> Result<Connection> {
    let connecting = broker.connect(SessionOptions::default());
    let mut connection = connecting.await.with_context(|| format!("cannot connect to {broker}"))?;
    filters
        .iter()
        .try_for_each(|filter| connection.subscribe(filter, RetainHandling::OnEverySubscribe))?;
    connection.flush().await.map(|()| connection)
}

/// Returns when the tape is full.
async fn follow(
    mut connection: Connection,
    broker: &Broker,
    filters: &BTreeSet<String>,
    tape: &mut Tape,
) -> Result<()> {
    while let Some(loss) = listen(connection, broker.keep_alive, tape).await? {
        warn!("lost {broker}, so the recording has a gap: {loss:#}");
        connection = loop {
            sleep(RETRY_PAUSE).await;
            if let Ok(connection) = subscribe(broker, filters).await {
                break connection;
            }
        };
        info!("recording again");
    }
    Ok(())
}

/// Returns why the connection was lost, or `None` when the tape is full.
async fn listen(
    mut connection: Connection,
    keep_alive: Duration,
    tape: &mut Tape,
) -> Result<Option<anyhow::Error>> {
    let (mut pings, mut heard) = (interval(keep_alive / 2), Instant::now());
    loop {
        let arrived = match connection.try_receive() {
            Ok(Some(Packet::Publish(message))) => {
                message.packet_id.inspect(|id| connection.acknowledge(*id));
                if !tape.add(&message)? {
                    return Ok(None);
                }
                continue;
            }
            Ok(Some(Packet::SubAck { granted: false })) => {
                bail!("the broker refuses a subscription; name what you may read with --topic")
            }
            Ok(Some(_)) => continue,
            Ok(None) => {
                tape.pause()?;
                tokio::select! {
                    filled = async { connection.flush().await.and(connection.fill_buffer().await) } => {
                        heard = Instant::now();
                        filled
                    }
                    _ = pings.tick() => match heard.elapsed() < keep_alive {
                        true => {
                            connection.ping();
                            Ok(())
                        }
                        false => Err(anyhow::anyhow!("it does not answer")),
                    }
                }
            }
            Err(error) => Err(error),
        };
        if let Err(loss) = arrived {
            return Ok(Some(loss));
        }
    }
}

//! The live daemon: it takes messages from a broker, journals them, and sends out their alerts.
//!
//! The modules are layers. Each imports only from those above it in this table.
//!
//! | Module | Job |
//! | --- | --- |
//! | `clock`, `metrics`, `process`, `system_alerts` | Time, metric names, signals and alert names |
//! | `rules` | Reads and compiles rule files. The commands use it too. |
//! | `health`, `control`, `systemd` | What the threads report, and what they ask of each other |
//! | `pipeline` | The inbox, the journal, group commit, the state and recovery |
//! | `feed` | The broker connection, its subscriptions and the watermark |
//! | `reload` | Notices changed rule files, and hands them to the pipeline |
//! | `cluster` | Leader election, the replicated log and partitions, over NATS |
//! | `http` | Probes, metrics, the API and the console |
//! | `daemon` | Starts all of these, connects them, and stops them in order |
//! | `service` | `knomes run`: a daemon with its settings, signals, reloads and systemd |
//!
//! A message takes this way. The first hop is on the feed's thread, and the others on the
//! pipeline's.
//!
//! | Hop | The message is then |
//! | --- | --- |
//! | `Feed::forward_messages` stamps it and puts it in the inbox | a `Publish` in a `MessageBatch` |
//! | `Pipeline::journal_message` drops duplicates and appends it to the journal | a `Record` |
//! | `DaemonState::decode_message` decodes it | goals in a `Batch` |
//! | `Pipeline::commit` syncs the journal, and lets the feed acknowledge it | durable |
//! | `DaemonState::run_batch` runs the engine | `Alert`s |
//! | `AlertDispatcher::dispatch` updates the alarms and fills the outbox | `EncodedAlert`s |

mod clock;
mod cluster;
mod control;
mod daemon;
mod feed;
mod health;
mod http;
mod metrics;
mod pipeline;
mod process;
mod reload;
mod rules;
mod service;
mod system_alerts;
mod systemd;

pub(crate) use self::daemon::Daemon;
pub(crate) use self::process::{StopSignals, block_on};
pub(crate) use self::rules::{answers, load};
pub(crate) use self::service::run;

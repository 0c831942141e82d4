//! The parts of a daemon that a cluster's node keeps, whether it leads or follows.

use std::sync::Arc;
use std::thread::JoinHandle;

use knomes_outputs::Outbox;
use knomes_rules::Source;

use super::scatter_gather::PartitionClient;
use crate::runtime::control::ControlBus;
use crate::runtime::feed::FeedSupervisor;
use crate::runtime::health::Health;
use crate::runtime::pipeline::{Inbox, InboxReceiver, SharedAlarms};
use crate::settings;

/// All that the daemon's wiring gives to the cluster.
pub(crate) struct ClusterNode {
    pub settings: settings::Cluster,
    /// The rules in this node's files at its start. A new cluster begins with its first leader's.
    pub local_rules: Vec<Source>,
    /// The limit for all partitions together.
    pub max_instances: usize,
    pub alert_topic: String,
    pub health: Arc<Health>,
    pub control: Arc<ControlBus>,
    pub inbox: Inbox,
    pub inbox_receiver: InboxReceiver,
    /// The handle that HTTP reads. Each replica that is restored moves its alarms into it.
    pub alarms: SharedAlarms,
    pub outbox: Arc<Outbox>,
    pub output_names: Vec<&'static str>,
    pub output_threads: Vec<JoinHandle<()>>,
    pub feed_supervisor: FeedSupervisor,
    /// HTTP has a copy of this, which works once the node has joined.
    pub partition_client: PartitionClient,
}

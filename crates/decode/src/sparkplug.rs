//! Converts Sparkplug B payloads (Protocol Buffers) to JSON objects with one field for each metric.
//!
//! Data messages may name a metric only by its alias, so the decoder caches the birth certificates
//! that define the aliases.

use std::collections::{BTreeMap, BTreeSet};

use knomes_rules::{Filter, Level};
use prost::Message;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::Outcome;

const NAMESPACE: &str = "spBv1.0";

// The positions of the levels in `spBv1.0/GROUP/MESSAGE_TYPE/NODE/DEVICE`.
const GROUP_LEVEL: usize = 1;
pub(crate) const MESSAGE_TYPE_LEVEL: usize = 2;
const NODE_LEVEL: usize = 3;
const DEVICE_LEVEL: usize = 4;

// The codes of the signed integer types in Sparkplug's `DataType`.
const INT8: u32 = 1;
const INT16: u32 = 2;
const INT32: u32 = 3;
const INT64: u32 = 4;

/// The limit on the whole cache. A birth that would exceed it is not cached.
const MAX_CACHE_BYTES: usize = 128 << 20;
/// An estimate of the memory that a map's entry needs besides its text.
const ENTRY_OVERHEAD_BYTES: usize = 96;

/// The fields of Sparkplug's `Payload` message that are used.
#[derive(Message)]
struct SparkplugPayload {
    #[prost(uint64, optional, tag = "1")]
    timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    metrics: Vec<Metric>,
}

/// The fields of Sparkplug's `Metric` message that are used.
#[derive(Message)]
struct Metric {
    #[prost(string, optional, tag = "1")]
    name: Option<String>,
    #[prost(uint64, optional, tag = "2")]
    alias: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    datatype: Option<u32>,
    #[prost(bool, tag = "5")]
    is_historical: bool,
    #[prost(bool, tag = "7")]
    is_null: bool,
    #[prost(uint32, optional, tag = "10")]
    int: Option<u32>,
    #[prost(uint64, optional, tag = "11")]
    long: Option<u64>,
    #[prost(float, optional, tag = "12")]
    float: Option<f32>,
    #[prost(double, optional, tag = "13")]
    double: Option<f64>,
    #[prost(bool, optional, tag = "14")]
    boolean: Option<bool>,
    #[prost(string, optional, tag = "15")]
    text: Option<String>,
    #[prost(message, optional, boxed, tag = "18")]
    template: Option<Box<TemplateValue>>,
}

/// Sparkplug's `Template` message, which is a metric that has other metrics as its members.
#[derive(Message)]
struct TemplateValue {
    #[prost(message, repeated, tag = "2")]
    metrics: Vec<Metric>,
}

/// What the birth certificates have defined. This is part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct BirthCache {
    /// The key is `GROUP/NODE`.
    nodes: BTreeMap<String, EdgeNode>,
    bytes: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct EdgeNode {
    /// The `bdSeq` of the node's birth. A death with another one is from an earlier connection.
    bd_seq: Option<u64>,
    /// The metrics of each device, with the node's own under the empty name. They are kept apart
    /// because real devices do reuse each other's aliases.
    catalogs: BTreeMap<String, MetricCatalog>,
    online_devices: BTreeSet<String>,
    bytes: usize,
}

/// The metrics that one birth certificate has defined.
#[derive(Clone, Default, Serialize, Deserialize)]
struct MetricCatalog {
    /// The name for each alias.
    names: BTreeMap<u64, String>,
    /// The data type for each name. Data messages may omit it, but a negative integer needs it.
    types: BTreeMap<String, u32>,
    bytes: usize,
}

/// The levels of a Sparkplug topic.
struct SparkplugTopic<'a> {
    group: &'a str,
    message_type: &'a str,
    node: &'a str,
    /// This is empty in a message about the node itself.
    device: &'a str,
}

impl<'a> SparkplugTopic<'a> {
    fn parse(topic: &'a str) -> Option<SparkplugTopic<'a>> {
        let levels: Vec<&str> = topic.split('/').collect();
        match levels[..] {
            [_, group, message_type, node] => {
                Some(SparkplugTopic { group, message_type, node, device: "" })
            }
            [_, group, message_type, node, device] => {
                Some(SparkplugTopic { group, message_type, node, device })
            }
            _ => None,
        }
    }
}

impl SparkplugPayload {
    /// Returns the birth/death sequence number, which pairs a node's death with its birth.
    fn bd_seq(&self) -> Option<u64> {
        self.metrics.iter().find(|metric| metric.name() == "bdSeq")?.integer_bits()
    }
}

impl Metric {
    fn integer_bits(&self) -> Option<u64> {
        self.long.or(self.int.map(u64::from))
    }
}

/// Returns the filters for the births and deaths that the messages of this filter depend on. A
/// filter that is not for Sparkplug has none.
pub(crate) fn lifecycle_filters(filter: &Filter) -> Vec<Filter> {
    let namespace = Level::Exact(NAMESPACE.into());
    let is_host_state = filter.levels.get(GROUP_LEVEL) == Some(&Level::Exact("STATE".into()));
    if filter.levels[0] != namespace || is_host_state {
        return Vec::new();
    }
    let level = |position: usize| match filter.levels.get(position) {
        None | Some(Level::Rest) => Level::Any,
        Some(level) => level.clone(),
    };
    let mut filters = Vec::new();
    for message_type in ["NBIRTH", "NDEATH", "DBIRTH", "DDEATH"] {
        let mut levels = vec![
            namespace.clone(),
            level(GROUP_LEVEL),
            Level::Exact(message_type.into()),
            level(NODE_LEVEL),
        ];
        if message_type.starts_with('D') {
            levels.push(level(DEVICE_LEVEL));
        }
        filters.push(Filter { levels });
    }
    filters
}

/// Returns true if the topic's payloads are Sparkplug B. Those of `STATE` topics are not.
pub(crate) fn is_sparkplug(topic: &str) -> bool {
    topic
        .strip_prefix(NAMESPACE)
        .is_some_and(|rest| rest.starts_with('/') && !rest.starts_with("/STATE/"))
}

/// Returns true for the message types `NCMD` and `DCMD`.
pub(crate) fn is_command(message_type: &str) -> bool {
    message_type.ends_with("CMD")
}

impl BirthCache {
    /// Updates the cache, and calls `emit` with each topic and JSON payload that a message gives.
    ///
    /// A node's death also gives a death for each of its devices, and a stale death gives nothing.
    /// A malformed message is passed on unchanged.
    pub(crate) fn convert(
        &mut self,
        topic: &str,
        bytes: &[u8],
        emit: &mut dyn FnMut(&str, &[u8]),
    ) -> Outcome {
        let (Some(levels), Ok(payload)) =
            (SparkplugTopic::parse(topic), SparkplugPayload::decode(bytes))
        else {
            emit(topic, bytes);
            return Outcome::Malformed;
        };
        let SparkplugTopic { group, message_type, node, device } = levels;
        let node_key = format!("{group}/{node}");
        match message_type {
            "NBIRTH" | "DBIRTH" => self.add_birth(&node_key, device, &payload),
            "DDEATH" => {
                if let Some(known) = self.nodes.get_mut(&node_key) {
                    known.online_devices.remove(device);
                }
            }
            "NDEATH" if self.is_stale_death(&node_key, &payload) => return Outcome::Used,
            "NDEATH" => {
                for device in self.remove_node(&node_key).online_devices {
                    let death_topic = format!("{NAMESPACE}/{group}/DDEATH/{node}/{device}");
                    emit(&death_topic, br#"{"online":false}"#);
                }
            }
            _ => {}
        }

        let mut fields = Map::new();
        if let Some(millis) = payload.timestamp {
            fields.insert("timestamp".into(), millis.into());
        }
        if !is_command(message_type) {
            let is_online = !message_type.ends_with("DEATH");
            fields.insert("online".into(), is_online.into());
        }
        let catalog = self.nodes.get(&node_key).and_then(|known| known.catalogs.get(device));
        let are_all_named = add_fields(payload.metrics, catalog, &mut fields);
        emit(topic, Json::Object(fields).to_string().as_bytes());
        if are_all_named { Outcome::Used } else { Outcome::UnknownAlias }
    }

    /// Returns true if a death belongs to an earlier connection than the cached birth.
    fn is_stale_death(&self, node_key: &str, death: &SparkplugPayload) -> bool {
        let birth_seq = self.nodes.get(node_key).and_then(|known| known.bd_seq);
        match (birth_seq, death.bd_seq()) {
            (Some(birth_seq), Some(death_seq)) => birth_seq != death_seq,
            _ => false,
        }
    }

    fn remove_node(&mut self, node_key: &str) -> EdgeNode {
        let node = self.nodes.remove(node_key).unwrap_or_default();
        self.bytes = self.bytes.saturating_sub(node.bytes);
        node
    }

    fn add_birth(&mut self, node_key: &str, device: &str, birth: &SparkplugPayload) {
        // A node's birth starts a new session, in which its devices must be born again.
        if device.is_empty() {
            self.remove_node(node_key);
        }
        let mut bytes = cached_bytes(node_key.len() + device.len());
        for name in birth.metrics.iter().filter_map(|metric| metric.name.as_ref()) {
            bytes += cached_bytes(name.len());
        }
        if self.bytes + bytes > MAX_CACHE_BYTES {
            return;
        }
        let catalog = MetricCatalog::new(&birth.metrics, bytes);
        let node = self
            .nodes
            .entry(node_key.into())
            .or_insert_with(|| EdgeNode { bd_seq: birth.bd_seq(), ..EdgeNode::default() });
        if !device.is_empty() {
            node.online_devices.insert(device.to_owned());
        }
        let replaced = node.catalogs.insert(device.into(), catalog);
        let replaced_bytes = replaced.map_or(0, |old| old.bytes);
        node.bytes = (node.bytes + bytes).saturating_sub(replaced_bytes);
        self.bytes = (self.bytes + bytes).saturating_sub(replaced_bytes);
    }
}

/// Estimates the memory for a name of this length. The cache has each name in two maps.
fn cached_bytes(name_bytes: usize) -> usize {
    2 * (name_bytes + ENTRY_OVERHEAD_BYTES)
}

impl MetricCatalog {
    fn new(metrics: &[Metric], bytes: usize) -> MetricCatalog {
        let mut catalog = MetricCatalog { bytes, ..MetricCatalog::default() };
        for metric in metrics {
            let Some(name) = &metric.name else { continue };
            if let Some(alias) = metric.alias {
                catalog.names.insert(alias, name.clone());
            }
            if let Some(datatype) = metric.datatype {
                catalog.types.insert(name.clone(), datatype);
            }
        }
        catalog
    }
}

/// Adds a field for each metric that is not historical. Returns false if a name is unknown.
fn add_fields(
    metrics: Vec<Metric>,
    catalog: Option<&MetricCatalog>,
    fields: &mut Map<String, Json>,
) -> bool {
    let mut are_all_named = true;
    for mut metric in metrics.into_iter().filter(|metric| !metric.is_historical) {
        let own_name = metric.name.take().filter(|name| !name.is_empty());
        let name = own_name.or_else(|| catalog?.names.get(&metric.alias?).cloned());
        let Some(name) = name else {
            are_all_named = false;
            continue;
        };
        let datatype = metric.datatype.or_else(|| catalog?.types.get(&name).copied());
        fields.insert(name, metric_value(metric, datatype));
    }
    are_all_named
}

fn metric_value(metric: Metric, datatype: Option<u32>) -> Json {
    if metric.is_null {
        Json::Null
    } else if let Some(bits) = metric.integer_bits() {
        integer_value(bits, datatype)
    } else if let Some(double) = metric.double {
        double.into()
    } else if let Some(double) = metric.float.and_then(widen) {
        double.into()
    } else if let Some(truth) = metric.boolean {
        truth.into()
    } else if let Some(text) = metric.text {
        text.into()
    } else if let Some(template) = metric.template {
        let mut fields = Map::new();
        add_fields(template.metrics, None, &mut fields);
        Json::Object(fields)
    } else {
        Json::Null
    }
}

/// Sparkplug sends a signed integer as its two's complement in an unsigned field.
fn integer_value(bits: u64, datatype: Option<u32>) -> Json {
    match datatype {
        Some(INT8) => (bits as i8).into(),
        Some(INT16) => (bits as i16).into(),
        Some(INT32) => (bits as i32).into(),
        Some(INT64) => (bits as i64).into(),
        _ => bits.into(),
    }
}

/// Converts through the shortest decimal text, so that 0.1 stays 0.1.
fn widen(float: f32) -> Option<f64> {
    float.to_string().parse().ok()
}

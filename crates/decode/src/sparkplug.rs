//! Sparkplug B payloads, as JSON objects with a field for each metric.

use std::collections::{BTreeMap, BTreeSet};

use knomes_rules::{Filter, Level};
use prost::Message;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::Outcome;

pub(crate) const NAMESPACE: &str = "spBv1.0";
/// For all names, aliases and devices that are remembered.
const MAX_BYTES: usize = 128 << 20;
const BYTES_PER_ENTRY: usize = 96;

#[derive(Message)]
struct Payload {
    #[prost(uint64, optional, tag = "1")]
    timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    metrics: Vec<Metric>,
}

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
    template: Option<Box<Template>>,
}

#[derive(Message)]
struct Template {
    #[prost(message, repeated, tag = "2")]
    metrics: Vec<Metric>,
}

/// What births have said, by `group/node`. Part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Births {
    nodes: BTreeMap<String, Node>,
    bytes: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Node {
    /// The `bdSeq` of its birth. A death with another belongs to an earlier connection.
    session: Option<u64>,
    /// By device, with the node's own under no name. Devices in the field do reuse each other's aliases.
    senders: BTreeMap<String, Sender>,
    online: BTreeSet<String>,
    bytes: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Sender {
    names: BTreeMap<u64, String>,
    /// Data need not repeat a metric's type, and without it a negative integer cannot be read.
    types: BTreeMap<String, u32>,
    bytes: usize,
}

/// The filters that bring the births and deaths behind the messages of this one.
pub(crate) fn lifecycle_filters(filter: &Filter) -> Vec<Filter> {
    if filter.levels[0] != Level::Exact(NAMESPACE.into())
        || filter.levels.get(1) == Some(&Level::Exact("STATE".into()))
    {
        return Vec::new();
    }
    let level = |position| {
        filter
            .levels
            .get(position)
            .filter(|level| **level != Level::Rest)
            .cloned()
            .unwrap_or(Level::Any)
    };
    let of_kind = |kind: &str| {
        let levels = [level(0), level(1), Level::Exact(kind.into()), level(3), level(4)];
        Filter { levels: levels[..if kind.starts_with('D') { 5 } else { 4 }].to_vec() }
    };
    ["NBIRTH", "NDEATH", "DBIRTH", "DDEATH"].map(of_kind).into()
}

pub(crate) fn is_sparkplug(topic: &str) -> bool {
    topic
        .strip_prefix(NAMESPACE)
        .is_some_and(|rest| rest.starts_with('/') && !rest.starts_with("/STATE/"))
}

impl Births {
    /// Gives each resulting topic and JSON payload: a node's death is also that of its devices.
    pub(crate) fn read(
        &mut self,
        topic: &str,
        payload: &[u8],
        give: &mut dyn FnMut(&str, &[u8]),
    ) -> Outcome {
        let levels: Vec<&str> = topic.split('/').collect();
        let ([_, group, kind, node] | [_, group, kind, node, _], Ok(payload)) =
            (&levels[..], Payload::decode(payload))
        else {
            give(topic, payload);
            return Outcome::Malformed;
        };
        let (name, device) =
            (format!("{group}/{node}"), levels.get(4).copied().unwrap_or_default());
        let session = payload
            .metrics
            .iter()
            .find(|metric| metric.name() == "bdSeq")
            .and_then(|metric| metric.long.or(metric.int.map(u64::from)));
        let mut fields = Map::new();
        fields.extend(payload.timestamp.map(|millis| ("timestamp".into(), millis.into())));
        fields.extend(
            (!kind.ends_with("CMD")).then(|| ("online".into(), (!kind.ends_with("DEATH")).into())),
        );
        match *kind {
            "NBIRTH" | "DBIRTH" => self.note_birth(&name, device, session, &payload.metrics),
            "DDEATH" => drop(self.nodes.get_mut(&name).map(|known| known.online.remove(device))),
            "NDEATH"
                if self
                    .nodes
                    .get(&name)
                    .and_then(|known| known.session)
                    .zip(session)
                    .is_some_and(|(a, b)| a != b) =>
            {
                return Outcome::Used;
            }
            "NDEATH" => {
                for device in self.forget(&name).online {
                    give(
                        &format!("{NAMESPACE}/{group}/DDEATH/{node}/{device}"),
                        br#"{"online":false}"#,
                    );
                }
            }
            _ => {}
        }
        let sender = self.nodes.get(&name).and_then(|known| known.senders.get(device));
        let are_all_named = add_fields(payload.metrics, sender, &mut fields);
        give(topic, Json::Object(fields).to_string().as_bytes());
        if are_all_named { Outcome::Used } else { Outcome::UnknownAlias }
    }

    fn forget(&mut self, name: &str) -> Node {
        let node = self.nodes.remove(name).unwrap_or_default();
        self.bytes = self.bytes.saturating_sub(node.bytes);
        node
    }

    fn note_birth(&mut self, name: &str, device: &str, session: Option<u64>, metrics: &[Metric]) {
        if device.is_empty() {
            self.forget(name);
        }
        let named = || metrics.iter().filter_map(|metric| Some((metric, metric.name.clone()?)));
        let bytes = named()
            .map(|(_, name)| name.len())
            .chain([name.len() + device.len()])
            .map(|length| 2 * (length + BYTES_PER_ENTRY))
            .sum();
        if self.bytes + bytes > MAX_BYTES {
            return;
        }
        let sender = Sender {
            names: named().filter_map(|(metric, name)| Some((metric.alias?, name))).collect(),
            types: named().filter_map(|(metric, name)| Some((name, metric.datatype?))).collect(),
            bytes,
        };
        let node =
            self.nodes.entry(name.into()).or_insert_with(|| Node { session, ..Node::default() });
        node.online.extend((!device.is_empty()).then(|| device.to_owned()));
        let replaced = node.senders.insert(device.into(), sender).map_or(0, |old| old.bytes);
        node.bytes = (node.bytes + bytes).saturating_sub(replaced);
        self.bytes = (self.bytes + bytes).saturating_sub(replaced);
    }
}

/// Says whether every metric had a name. What is historical is not news, and is left out.
fn add_fields(
    metrics: Vec<Metric>,
    sender: Option<&Sender>,
    fields: &mut Map<String, Json>,
) -> bool {
    let mut are_all_named = true;
    for mut metric in metrics.into_iter().filter(|metric| !metric.is_historical) {
        let name = metric
            .name
            .take()
            .filter(|name| !name.is_empty())
            .or_else(|| sender?.names.get(&metric.alias?).cloned());
        let Some(name) = name else {
            are_all_named = false;
            continue;
        };
        let datatype = metric.datatype.or_else(|| sender?.types.get(&name).copied());
        fields.insert(name, value(metric, datatype));
    }
    are_all_named
}

fn value(metric: Metric, datatype: Option<u32>) -> Json {
    let whole = metric.long.or(metric.int.map(u64::from)).map(|bits| match datatype {
        Some(1) => (bits as i8).into(),
        Some(2) => (bits as i16).into(),
        Some(3) => (bits as i32).into(),
        Some(4) => (bits as i64).into(),
        _ => bits.into(),
    });
    // By way of its shortest text, so that 0.1 stays 0.1.
    let float = metric.double.or_else(|| metric.float?.to_string().parse().ok());
    let template = metric.template.map(|template| {
        let mut fields = Map::new();
        add_fields(template.metrics, None, &mut fields);
        Json::Object(fields)
    });
    let value = whole
        .or(float.map(Json::from))
        .or(metric.boolean.map(Json::from))
        .or(metric.text.map(Json::from))
        .or(template);
    value.filter(|_| !metric.is_null).unwrap_or_default()
}

//! The released API of `knomes-store`.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;

use knomes_alarms::{Action, Book};
use knomes_decode::{Memory, Origin};
use knomes_engine::{Saved, Time, Yield};
use knomes_store::{
    Delivery, Ending, FORMAT_VERSION, Folder, Journal, Letter, Mail, Record, Recovery, Snapshot,
    cluster, read_journal, read_snapshot,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::any;

fn functions_constants_and_aliases() {
    let _: u32 = FORMAT_VERSION;
    let _: fn(&[u8]) -> Result<Snapshot, Ending> = read_snapshot;
    let _: cluster::NodeId = any::<u64>();
    let _: fn(&[u8]) -> postcard::Result<Vec<Record<'_>>> = cluster::records;
}

fn delivery()
where
    Delivery: Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq + Send + Serialize + Sync,
{
    let _ = Delivery {
        packet_id: any::<Option<u16>>(),
        subscription: any::<Option<u32>>(),
        hash: any::<u64>(),
    };
    let _: fn(&str, &[u8], Option<u16>, Option<u32>) -> Delivery = Delivery::new;
}

fn ending()
where
    Ending: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_store::Ending::Whole as _;
    match any::<Ending>() {
        Ending::Whole | Ending::Torn(..) | Ending::Corrupt(..) | Ending::Newer(..) => {}
    }
    let _ = Ending::Torn(any::<usize>());
    let _ = Ending::Corrupt(any::<usize>());
    let _ = Ending::Newer(any::<u32>());
}

fn folder()
where
    Folder: Send + Sync,
{
    let _: fn(&Path) -> anyhow::Result<Folder> = Folder::open;
    let _: fn(&Folder) -> std::io::Result<u64> = Folder::next_number;
    let _: fn(&Folder, u64) -> Journal = Folder::journal;
    let _: fn(&Folder, u64, &Snapshot) -> std::io::Result<u64> = Folder::write_snapshot;
}

fn folder_recover<T>(
    this: &Folder,
    accept: impl FnMut(Snapshot) -> anyhow::Result<T, String>,
) -> anyhow::Result<(Option<T>, Recovery<'_>)> {
    Folder::recover(this, accept)
}

fn journal()
where
    Journal: Send + Sync,
{
    let _: fn(&mut Journal, &Record<'_>) = Journal::add;
    let _: fn(&Journal) -> u64 = Journal::bytes;
    let _: fn(&mut Journal, bool) -> std::io::Result<()> = Journal::commit;
}

fn letter()
where
    Letter: Debug + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Letter { route: any::<String>(), json: any::<String>() };
}

fn mail()
where
    Mail: Clone + Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Mail {
        first: any::<u64>(),
        letters: any::<VecDeque<Arc<Letter>>>(),
        cursors: any::<BTreeMap<String, u64>>(),
        firing: any::<BTreeMap<u64, Arc<Letter>>>(),
    };
}

fn record<'a>()
where
    Record<'static>: Debug + Deserialize<'static> + PartialEq + Send + Serialize + Sync,
{
    use knomes_store::Record::Message as _;
    match any::<Record<'a>>() {
        Record::Message { .. }
        | Record::Copy(..)
        | Record::Tick(..)
        | Record::Hold(..)
        | Record::Release(..)
        | Record::Rules(..)
        | Record::System { .. }
        | Record::Delivered { .. }
        | Record::Subscribed(..)
        | Record::NewSession
        | Record::ClockOffset(..)
        | Record::Action(..) => {}
    }
    let _ = Record::Message {
        time: any::<Time>(),
        topic: any::<&'a str>(),
        payload: any::<&'a [u8]>(),
        origin: any::<Origin>(),
        packet_id: any::<Option<u16>>(),
        subscription: any::<Option<u32>>(),
    };
    let _ = Record::Copy(any::<Delivery>());
    let _ = Record::Tick(any::<Time>());
    let _ = Record::Hold(any::<Time>());
    let _ = Record::Release(any::<Time>());
    let _ = Record::Rules(any::<Vec<(String, String)>>());
    let _ = Record::System {
        time: any::<Time>(),
        name: any::<&'a str>(),
        summary: any::<Option<&'a str>>(),
        lasts: any::<bool>(),
    };
    let _ = Record::Delivered { output: any::<&'a str>(), next: any::<u64>() };
    let _ = Record::Subscribed(any::<BTreeSet<String>>());
    let _ = Record::ClockOffset(any::<i64>());
    let _ = Record::Action(any::<Action>());
}

fn recovery<'a>()
where
    Recovery<'static>: Send + Sync,
{
    let _: Vec<String> = any::<Recovery<'a>>().damage;
    let _: fn(&mut Recovery<'a>, &str) -> anyhow::Result<String> = Recovery::client_id;
}

fn recovery_replay<'a>(
    this: &mut Recovery<'a>,
    take: impl FnMut(Vec<Record<'_>>),
) -> anyhow::Result<()> {
    Recovery::replay(this, take)
}

fn snapshot()
where
    Snapshot: Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Snapshot {
        rules: any::<Vec<(String, String)>>(),
        engine: any::<Saved>(),
        reader: any::<Memory>(),
        mail: any::<Mail>(),
        alarms: any::<Book>(),
        deliveries: any::<Vec<Delivery>>(),
        original: any::<Option<Delivery>>(),
        subscribed: any::<BTreeSet<String>>(),
        troubles: any::<BTreeMap<String, String>>(),
        time: any::<Option<Time>>(),
        clock_offset: any::<i64>(),
    };
}

fn call_read_journal<'a>(bytes: &'a [u8], take: impl FnMut(Vec<Record<'a>>)) -> Ending {
    read_journal(bytes, take)
}

fn cluster_findings()
where
    cluster::Findings: Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = cluster::Findings { commit: any::<u64>(), yields: any::<Vec<(usize, Yield)>>() };
}

fn cluster_fragment<'a>()
where
    cluster::Fragment<'static>: Deserialize<'static> + Send + Serialize + Sync,
{
    let _ = cluster::Fragment {
        author: any::<cluster::NodeId>(),
        meant_for: any::<Option<u64>>(),
        offset: any::<usize>(),
        is_last: any::<bool>(),
        bytes: any::<&'a [u8]>(),
    };
}

fn cluster_position()
where
    cluster::Position: Clone
        + Copy
        + Debug
        + Default
        + DeserializeOwned
        + Eq
        + Ord
        + PartialEq
        + PartialOrd
        + Send
        + Serialize
        + Sync,
{
    let _ = cluster::Position { input: any::<u64>(), findings: any::<u64>() };
}

fn cluster_saved_partition()
where
    cluster::SavedPartition: DeserializeOwned + Send + Serialize + Sync,
{
    let _ = cluster::SavedPartition {
        rules: any::<Vec<(String, String)>>(),
        engine: any::<Saved>(),
        reader: any::<Memory>(),
        clock_offset: any::<i64>(),
    };
}

fn cluster_saved_replica()
where
    cluster::SavedReplica: DeserializeOwned + Send + Serialize + Sync,
{
    let _ = cluster::SavedReplica { bridge: any::<cluster::NodeId>(), state: any::<Snapshot>() };
}

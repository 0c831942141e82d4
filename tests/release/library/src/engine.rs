//! The released API of `knomes-engine`.

use std::collections::HashMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::num::{NonZeroU16, NonZeroU32, NonZeroUsize};
use std::ops::{ControlFlow, Sub};
use std::sync::Arc;

use knomes_engine::{
    Alert, Asking, Batch, Conclusion, Diagnosis, Effort, Engine, EngineError, Evidence,
    Explanation, Fault, Graph, Grouped, Inspection, Job, Limits, Listing, Member, Name, Options,
    Output, Partition, Quality, Question, Reading, Reason, Reasoning, Rulebook, Run, Saved, Search,
    Sink, Snapshot, Spread, Status, Strategy, Survey, Tallies, Tally, TaskId, Time, Topology,
    Yield, profile,
};
use knomes_rules::{PredicateId, Program, Query, Term, UnitId};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::any;

fn functions_constants_and_aliases() {
    let _: &str = &any::<Name>();
    let _: Name = Name::new(any::<&str>());
    let _: Sink<'_> = any::<&mut dyn FnMut(&[Term]) -> ControlFlow<()>>();
    let _: Tallies = any::<HashMap<Term, Tally, _>>();
}

fn alert()
where
    Alert: Clone + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Alert {
        id: any::<u128>(),
        time: any::<Time>(),
        status: any::<Status>(),
        kind: any::<Name>(),
        name: any::<Name>(),
        unit: any::<Option<Name>>(),
        key: any::<Option<Name>>(),
        signal: any::<Option<Name>>(),
        severity: any::<Name>(),
        suspects: any::<Vec<Name>>(),
        summary: any::<String>(),
        note: any::<Option<String>>(),
        evidence: any::<Vec<Evidence>>(),
        diagnosis: any::<Option<Box<Diagnosis>>>(),
        members: any::<Vec<Member>>(),
    };
    let _: fn(Time, Status, &str, &str, String) -> Alert = Alert::plain;
    let _: fn(&Alert) -> u64 = Alert::identity;
}

fn asking()
where
    Asking: Clone + Copy + Default + Send + Sync,
{
    let _ = Asking { limits: any::<Limits>(), shuffle: any::<Option<u64>>() };
}

fn batch()
where
    Batch: Default + Send + Sync,
{
    let _: fn(usize) -> Batch = Batch::with_capacity;
    let _: fn(&Batch) -> usize = Batch::len;
    let _: fn(&Batch) -> bool = Batch::is_empty;
    let _: fn(&mut Batch, Time) = Batch::tick;
    let _: fn(&mut Batch, Time) = Batch::hold;
    let _: fn(&mut Batch, Time) = Batch::release;
    let _: fn(&mut Batch, Time, &str, bool) = Batch::message;
    let _: fn(&mut Batch, PredicateId, Vec<Term>) = Batch::call;
}

fn batch_address(
    this: &mut Batch,
    unit: UnitId,
    key: &str,
    goals: impl IntoIterator<Item = TaskId>,
) {
    Batch::address(this, unit, key, goals)
}

fn conclusion()
where
    Conclusion: Debug + Display + Send + Sync,
{
    let _ = Conclusion {
        cycle: any::<usize>(),
        token: any::<String>(),
        rule: any::<String>(),
        bindings: any::<Vec<(String, Term)>>(),
    };
}

fn diagnosis()
where
    Diagnosis: Clone + Debug + Default + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Diagnosis {
        cause: any::<Vec<Name>>(),
        cleared: any::<Vec<Name>>(),
        reasons: any::<Vec<Reason>>(),
        contradictions: any::<Vec<String>>(),
    };
}

fn effort()
where
    Effort: Clone
        + Copy
        + Debug
        + Default
        + PartialEq
        + Send
        + Sub<Output = Effort>
        + Sync
        + std::ops::AddAssign,
{
    let _ = Effort {
        operations: any::<u32>(),
        matches: any::<u32>(),
        invocations: any::<u32>(),
        alerts: any::<u32>(),
    };
}

fn engine()
where
    Engine: Send + Sync,
{
    let _: fn(Arc<Rulebook>, Options) -> Result<Engine, EngineError> = Engine::new;
    let _: fn(Arc<Rulebook>) -> Result<Engine, EngineError> = Engine::merging;
    let _: fn(&Engine) -> &Arc<Rulebook> = Engine::rulebook;
    let _: fn(&mut Engine, Option<NonZeroU32>, &mut Output) -> Result<(), EngineError> =
        Engine::meter;
    let _: fn(&mut Engine, Batch, &mut Output) -> Result<(), EngineError> = Engine::submit;
    let _: fn(&mut Engine, &mut Output) -> Result<(), EngineError> = Engine::finish;
    let _: fn(&mut Engine, &mut Output) -> Result<(), EngineError> = Engine::drain;
    let _: fn(&mut Engine, Arc<Rulebook>, &mut Output) -> Result<(), EngineError> = Engine::reload;
    let _: fn(&mut Engine, &mut Output) -> Result<Saved, EngineError> = Engine::save;
    let _: fn(&mut Engine, Saved) -> Result<(), EngineError> = Engine::restore;
    let _: fn(&mut Engine, &Query, &mut Output) -> Result<Snapshot, EngineError> = Engine::snapshot;
    let _: fn(&mut Engine, &Query, Limits, Sink<'_>, &mut Output) -> Result<(), EngineError> =
        Engine::perform;
    let _: fn(&mut Engine, &mut Output) -> Result<Reasoning, EngineError> = Engine::reason;
    let _: fn(&mut Engine, &Question, &mut Output) -> Result<Survey, EngineError> = Engine::survey;
    let _: fn(&Engine) -> Option<Time> = Engine::next_due;
    let _: fn(&Engine) -> usize = Engine::instances;
}

fn engine_supply(this: &mut Engine, yields: impl Iterator<Item = Yield>) {
    Engine::supply(this, yields)
}

fn engine_error()
where
    EngineError: Debug + Display + Send + Sync + std::error::Error,
{
    use knomes_engine::EngineError::Spawn as _;
    match any::<EngineError>() {
        EngineError::Spawn(..) | EngineError::ShardStopped => {}
    }
    let _ = EngineError::Spawn(any::<std::io::Error>());
}

fn evidence()
where
    Evidence: Clone + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Evidence { time: any::<Time>(), signal: any::<Name>(), topic: any::<Option<Name>>() };
}

fn explanation()
where
    Explanation: Display + Send + Sync,
{
    use knomes_engine::Explanation::Sequential as _;
    match any::<Explanation>() {
        Explanation::Sequential(..) | Explanation::Planned { .. } => {}
    }
    let _ = Explanation::Sequential(any::<&'static str>());
    let _ = Explanation::Planned {
        templates: any::<Vec<(String, Vec<_>)>>(),
        sequential_products: any::<usize>(),
    };
}

/// The type of a line is not exported, but a program can still read its fields.
fn explanation_line() {
    if let Explanation::Planned { templates, .. } = any() {
        let line = &templates[0].1[0];
        let _: &String = &line.text;
        let _: f64 = line.estimated;
        let _: u64 = line.counted;
        let _: u64 = line.crossed;
        let _: usize = line.width;
    }
}

fn fault()
where
    Fault: Clone + Debug + Display + PartialEq + Send + Sync + std::error::Error,
{
}

fn graph()
where
    Graph: Send + Sync,
{
    let _: fn(Arc<Rulebook>, NonZeroUsize, Strategy, u64) -> Graph = Graph::new;
    let _: fn(&Graph) -> &Arc<Rulebook> = Graph::rulebook;
    let _: fn(&Graph) -> bool = Graph::is_annealed;
    let _: fn(&Graph) -> Quality = Graph::quality;
    let _: fn(&Graph, Strategy, u64) -> Quality = Graph::quality_with;
    let _: fn(&Graph, &Query, &Snapshot, Asking, Sink<'_>) -> Result<Explanation, Fault> =
        Graph::ask;
}

fn grouped()
where
    Grouped: Clone + Debug + Send + Sync,
{
    let _ = Grouped { position: any::<usize>(), part: any::<Name>(), alert: any::<Alert>() };
}

fn inspection()
where
    Inspection: DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Inspection { states: any::<Vec<(Name, Option<bool>)>>(), runs: any::<Vec<Run>>() };
}

fn job()
where
    Job: Clone + Debug + Send + Sync,
{
}

fn limits()
where
    Limits: Clone + Copy + Debug + Default + Send + Sync,
{
    let _ =
        Limits { steps: any::<u64>(), memory_bytes: any::<usize>(), product_bytes: any::<usize>() };
}

fn listing()
where
    Listing: Debug + DeserializeOwned + Eq + Ord + PartialEq + PartialOrd + Send + Serialize + Sync,
{
    let _ = Listing { unit: any::<UnitId>(), key: any::<Name>(), firing: any::<usize>() };
}

fn member()
where
    Member: Clone + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Member { unit: any::<Option<Name>>(), key: any::<Option<Name>>(), name: any::<Name>() };
}

fn options()
where
    Options: Clone + Copy + Debug + Default + Send + Sync,
{
    let _ = Options { shards: any::<NonZeroUsize>(), max_instances: any::<usize>() };
}

fn output()
where
    Output: Debug + Default + Send + Sync,
{
    let _ = Output {
        alerts: any::<Vec<Alert>>(),
        grouped: any::<Vec<Grouped>>(),
        faults: any::<Vec<Fault>>(),
        jobs: any::<Vec<Job>>(),
    };
}

fn partition()
where
    Partition: Send + Sync,
{
    let _: fn(Arc<Rulebook>, usize, usize, usize) -> Partition = Partition::new;
    let _: fn(&Partition) -> &Arc<Rulebook> = Partition::rulebook;
    let _: fn(&mut Partition, &Batch, &mut Vec<Fault>) -> Yield = Partition::run;
    let _: fn(&mut Partition, Arc<Rulebook>, &mut Vec<Fault>) -> Yield = Partition::reload;
    let _: fn(&mut Partition) -> Saved = Partition::save;
    let _: fn(&mut Partition, Saved) = Partition::restore;
    let _: fn(&mut Partition, &Question) -> Survey = Partition::survey;
}

fn quality()
where
    Quality: Clone + Copy + Debug + Send + Sync,
{
    let _ = Quality { edges: any::<usize>(), cut_edges: any::<usize>(), imbalance: any::<f64>() };
}

fn question()
where
    Question: Clone + DeserializeOwned + Send + Serialize + Sync,
{
    use knomes_engine::Question::Roster as _;
    match any::<Question>() {
        Question::Roster { .. }
        | Question::Instance(..)
        | Question::Tallies
        | Question::Snapshot(..) => {}
    }
    let _ = Question::Roster { search: any::<Search>(), most: any::<usize>() };
    let _ = Question::Instance(any::<UnitId>(), any::<String>());
    let _ = Question::Snapshot(any::<String>());
}

fn reading()
where
    Reading: Debug + Send + Sync,
{
    use knomes_engine::Reading::Event as _;
    match any::<Reading>() {
        Reading::Event(..) | Reading::State(..) => {}
    }
    let _ = Reading::Event(any::<TaskId>());
    let _ = Reading::State(any::<[[Option<TaskId>; 3]; 3]>());
}

fn reason()
where
    Reason: Clone + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Reason {
        part: any::<Name>(),
        rules: any::<Vec<String>>(),
        observations: any::<Vec<String>>(),
    };
}

fn reasoning()
where
    Reasoning: Debug + Default + Send + Sync,
{
    let _ =
        Reasoning { conclusions: any::<Vec<Conclusion>>(), contradictions: any::<Vec<String>>() };
}

fn rulebook()
where
    Rulebook: Send + Sync,
{
    let _: fn(&Rulebook) -> Spread = Rulebook::spread;
    let _: fn(&Rulebook, &Rulebook) -> bool = Rulebook::can_succeed;
    let _: fn(Program) -> Result<Rulebook, Fault> = Rulebook::new;
    let _: fn(Program) -> Result<Rulebook, Fault> = Rulebook::unspecialised;
    let _: fn(&Rulebook) -> &Program = Rulebook::program;
    let _: fn(&Rulebook) -> &[Reading] = Rulebook::readings;
}

fn rulebook_general_goals(this: &Rulebook) -> impl Iterator<Item = &Term> {
    Rulebook::general_goals(this)
}

fn run()
where
    Run: DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Run { script: any::<Name>(), awaits: any::<Name>(), due: any::<Option<Time>>() };
}

fn saved()
where
    Saved: Default + DeserializeOwned + Send + Serialize + Sync,
{
}

fn search()
where
    Search: Clone + Default + DeserializeOwned + From<String> + Send + Serialize + Sync,
    String: From<Search>,
{
}

fn search_finds<'a>(this: &Search, texts: impl Iterator<Item = &'a str> + Clone) -> bool {
    Search::finds(this, texts)
}

fn snapshot()
where
    Snapshot: Default + DeserializeOwned + Send + Serialize + Sync,
{
}

fn spread()
where
    Spread: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_engine::Spread::All as _;
    match any::<Spread>() {
        Spread::All | Spread::InstancesOnly(..) | Spread::Nothing(..) => {}
    }
    let _ = Spread::InstancesOnly(any::<PredicateId>());
    let _ = Spread::Nothing(any::<PredicateId>());
}

fn status()
where
    Status: Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq + Send + Serialize + Sync,
{
    use knomes_engine::Status::Firing as _;
    match any::<Status>() {
        Status::Firing | Status::Resolved | Status::Once => {}
    }
    let _: fn(Status) -> &'static str = Status::as_str;
}

fn strategy()
where
    Strategy: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync,
{
    use knomes_engine::Strategy::Auto as _;
    match any::<Strategy>() {
        Strategy::Auto | Strategy::Anneal | Strategy::Hash => {}
    }
}

fn survey()
where
    Survey: Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Survey {
        instances: any::<usize>(),
        first: any::<Vec<Listing>>(),
        instance: any::<Option<Inspection>>(),
        tallies: any::<Tallies>(),
        snapshot: any::<Snapshot>(),
    };
    let _: fn(&mut Survey, Survey) = Survey::add;
}

fn tally()
where
    Tally: Clone + Copy + Debug + Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Tally { starts: any::<u64>(), alerts: any::<u64>() };
}

fn task_id()
where
    TaskId: Clone + Copy + Debug + Eq + Hash + Ord + PartialEq + PartialOrd + Send + Sync,
{
}

fn time()
where
    Time: Clone
        + Copy
        + Debug
        + Default
        + DeserializeOwned
        + Eq
        + Hash
        + Ord
        + PartialEq
        + PartialOrd
        + Send
        + Serialize
        + Sync,
{
    let _ = Time(any::<i64>());
    let _: fn(Time, i64) -> Time = Time::plus_micros;
    let _: fn(Time) -> f64 = Time::as_seconds;
}

fn topology()
where
    Topology: Clone
        + Copy
        + Debug
        + Default
        + DeserializeOwned
        + Eq
        + PartialEq
        + Send
        + Serialize
        + Sync,
{
    use knomes_engine::Topology::Hypercube as _;
    match any::<Topology>() {
        Topology::Hypercube | Topology::Torus | Topology::SharedMemory => {}
    }
}

fn partition_yield()
where
    Yield: Default + DeserializeOwned + Send + Serialize + Sync,
{
}

fn profile_costs()
where
    profile::Costs: Clone + Debug + Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = profile::Costs {
        message: any::<profile::Micros>(),
        matching: any::<profile::Micros>(),
        invocation: any::<profile::Micros>(),
        byte: any::<profile::Micros>(),
        hop: any::<profile::Micros>(),
        remote: any::<profile::Micros>(),
        operation: any::<Option<profile::Micros>>(),
        row: any::<Option<profile::Micros>>(),
        alert: any::<profile::Micros>(),
    };
}

fn profile_forecast()
where
    profile::Forecast: Send + Sync,
{
    let _: NonZeroU32 = profile::Forecast::GENERAL_EVERY;
    let _: fn(profile::Machine, NonZeroUsize) -> profile::Forecast = profile::Forecast::new;
    let _: fn(&profile::Forecast) -> bool = profile::Forecast::runs_as_written;
    let _: fn(&mut profile::Forecast, &[Job]) = profile::Forecast::add;
    let _: fn(&mut profile::Forecast, f64) -> profile::Utilisation = profile::Forecast::read;
}

fn profile_goal<'a>()
where
    profile::Goal<'static>: Send + Sync,
{
    let _: fn(
        &mut Engine,
        &'a profile::Machine,
        &'a Query,
        &mut Output,
    ) -> Result<profile::Goal<'a>, EngineError> = profile::Goal::new;
    let _: fn(&profile::Goal<'a>) -> bool = profile::Goal::is_sequential;
    let _: fn(
        &profile::Goal<'a>,
        NonZeroUsize,
        (Strategy, u64),
        Sink<'_>,
    ) -> Result<profile::Timing, Fault> = profile::Goal::simulate;
}

fn profile_hot()
where
    profile::Hot: Clone + Debug + PartialEq + Send + Sync,
{
    let _ = profile::Hot { vertex: any::<String>(), messages: any::<u64>() };
}

fn profile_intake()
where
    profile::Intake: Clone + Copy + Debug + Default + Send + Sync,
{
    let _ = profile::Intake {
        json_lines: any::<usize>(),
        csv_values: any::<usize>(),
        read_bytes: any::<usize>(),
        scanned_bytes: any::<usize>(),
        conditions: any::<usize>(),
    };
    let _: fn(&profile::Intake) -> usize = profile::Intake::messages;
}

fn profile_intake_costs()
where
    profile::IntakeCosts: Clone + Debug + Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = profile::IntakeCosts {
        start: any::<profile::Micros>(),
        load: any::<profile::Micros>(),
        json_line: any::<profile::Micros>(),
        csv_value: any::<profile::Micros>(),
        read_byte: any::<profile::Micros>(),
        decode: any::<profile::Micros>(),
        scan_byte: any::<profile::Micros>(),
        condition: any::<profile::Micros>(),
        print: any::<profile::Micros>(),
    };
}

fn profile_latency()
where
    profile::Latency: Clone + Copy + Debug + Default + PartialEq + Send + Sync,
{
    let _ = profile::Latency {
        median: any::<f64>(),
        p90: any::<f64>(),
        p99: any::<f64>(),
        max: any::<f64>(),
    };
}

fn profile_machine()
where
    profile::Machine: Clone + Debug + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = profile::Machine {
        topology: any::<Topology>(),
        routing: any::<profile::Routing>(),
        protocol: any::<profile::Protocol>(),
        servers: any::<NonZeroU16>(),
        variable_service: any::<bool>(),
        shared_cores: any::<Option<NonZeroU16>>(),
        costs: any::<profile::Costs>(),
        intake: any::<profile::IntakeCosts>(),
    };
}

fn profile_micros()
where
    profile::Micros: Clone
        + Copy
        + Debug
        + Default
        + DeserializeOwned
        + PartialEq
        + Send
        + Serialize
        + Sync
        + TryFrom<f64, Error = &'static str>,
{
    let _ = profile::Micros(any::<f64>());
}

fn profile_pace()
where
    profile::Pace: Clone + Copy + Send + Sync,
{
    use knomes_engine::profile::Pace::FlatOut as _;
    match any::<profile::Pace>() {
        profile::Pace::FlatOut | profile::Pace::AsRecorded | profile::Pace::Rate(..) => {}
    }
    let _ = profile::Pace::Rate(any::<f64>());
}

fn profile_protocol()
where
    profile::Protocol: Clone
        + Copy
        + Debug
        + Default
        + DeserializeOwned
        + Eq
        + PartialEq
        + Send
        + Serialize
        + Sync,
{
    use knomes_engine::profile::Protocol::Planned as _;
    match any::<profile::Protocol>() {
        profile::Protocol::Planned | profile::Protocol::Written => {}
    }
}

fn profile_routing()
where
    profile::Routing: Clone
        + Copy
        + Debug
        + Default
        + DeserializeOwned
        + Eq
        + PartialEq
        + Send
        + Serialize
        + Sync,
{
    use knomes_engine::profile::Routing::Software as _;
    match any::<profile::Routing>() {
        profile::Routing::Software | profile::Routing::Routers => {}
    }
}

fn profile_sample()
where
    profile::Sample: Clone + Copy + Debug + Default + PartialEq + Send + Sync,
{
    let _ = profile::Sample {
        seconds: any::<f64>(),
        active_pes: any::<f64>(),
        mean_queue: any::<f64>(),
        longest_queue: any::<usize>(),
    };
}

fn profile_timing()
where
    profile::Timing: Clone + Debug + Default + PartialEq + Send + Sync,
{
    let _ = profile::Timing {
        seconds: any::<f64>(),
        inferences: any::<u64>(),
        messages: any::<u64>(),
        hops: any::<u64>(),
        pes: any::<Vec<f64>>(),
        others: any::<Vec<(&'static str, f64)>>(),
        mean_queue: any::<f64>(),
        longest_queue: any::<usize>(),
        curve: any::<Vec<profile::Sample>>(),
        hottest_vertices: any::<Vec<profile::Hot>>(),
    };
    let _: fn(&profile::Timing) -> f64 = profile::Timing::utilisation;
    let _: fn(&profile::Timing) -> f64 = profile::Timing::hops_per_message;
    let _: fn(&profile::Timing) -> Vec<(usize, f64)> = profile::Timing::hottest_pes;
}

fn profile_traffic()
where
    profile::Traffic: Default + Send + Sync,
{
    let _: fn(
        &mut profile::Traffic,
        &mut Engine,
        (Batch, profile::Intake),
        &mut Output,
    ) -> Result<(), EngineError> = profile::Traffic::add;
    let _: fn(&profile::Traffic) -> bool = profile::Traffic::is_full;
    let _: fn(&profile::Traffic) -> usize = profile::Traffic::messages;
    let _: fn(&profile::Traffic, &profile::Machine) -> f64 = profile::Traffic::seconds_to_start;
    let _: fn(&profile::Traffic) -> usize = profile::Traffic::library_goals;
    let _: fn(&profile::Traffic) -> profile::Intake = profile::Traffic::intake;
    let _: fn(&profile::Traffic) -> (usize, Effort) = profile::Traffic::effort;
    let _: fn(
        &profile::Traffic,
        &profile::Machine,
        NonZeroUsize,
        (Strategy, u64),
        profile::Pace,
    ) -> (profile::Timing, profile::Latency) = profile::Traffic::simulate;
}

fn profile_utilisation()
where
    profile::Utilisation: Debug + PartialEq + Send + Sync,
{
    let _ = profile::Utilisation { mean: any::<f64>(), busiest: any::<f64>() };
}

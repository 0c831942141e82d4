//! The results of a simulation: run time, utilisation, queue lengths, hot spots and latency.

/// The length of the lists of the busiest PEs and vertices.
const MAX_HOTTEST: usize = 5;
/// The name in [`Timing::others`] of the station that starts a query and collects its answers.
pub(super) const COORDINATOR_STATION: &str = "asker";

/// The measurements of one simulated run.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Timing {
    /// The length of the run.
    pub seconds: f64,
    /// The number of logical inferences: query messages, clause invocations, rows that pass through
    /// a plan, and bytecode operations.
    pub inferences: u64,
    /// The number of messages, including those that stay on their PE.
    pub messages: u64,
    /// The number of network hops of all messages together.
    pub hops: u64,
    /// The utilisation of each PE, which is the share of the time in which its servers were busy.
    pub pes: Vec<f64>,
    /// The name and the utilisation of each station that is not a PE.
    pub others: Vec<(&'static str, f64)>,
    /// The mean number of messages that wait at a PE, over all PEs and the whole run.
    pub mean_queue: f64,
    /// The largest number of messages that waited at one PE.
    pub longest_queue: usize,
    /// The activity over time, in consecutive intervals.
    pub curve: Vec<Sample>,
    /// The vertices or instances that got the most messages, with the busiest first.
    pub hottest_vertices: Vec<Hot>,
}

impl Timing {
    /// The mean utilisation of the PEs.
    pub fn utilisation(&self) -> f64 {
        self.pes.iter().sum::<f64>() / self.pes.len() as f64
    }

    /// The mean number of network hops of a message.
    pub fn hops_per_message(&self) -> f64 {
        self.hops as f64 / self.messages.max(1) as f64
    }

    /// The numbers of the five busiest PEs, each with its utilisation.
    pub fn hottest_pes(&self) -> Vec<(usize, f64)> {
        let mut pes: Vec<(usize, f64)> = self.pes.iter().copied().enumerate().collect();
        pes.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        pes.truncate(MAX_HOTTEST);
        pes
    }
}

/// The activity of the PEs in one interval of time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Sample {
    /// The middle of the interval, counted from the start of the run.
    pub seconds: f64,
    /// The mean number of busy PEs.
    pub active_pes: f64,
    /// The mean number of messages that wait at a PE.
    pub mean_queue: f64,
    /// The largest number of messages that waited at one PE.
    pub longest_queue: usize,
}

/// A hot spot: a vertex or an instance that gets many messages.
#[derive(Debug, Clone, PartialEq)]
pub struct Hot {
    /// The vertex, or the key of the instance.
    pub vertex: String,
    /// The number of messages that it got.
    pub messages: u64,
}

/// The vertices with the highest message counts. Of two with the same count, the one that sorts
/// first wins.
pub(super) fn hottest<V: Ord>(
    counts: impl IntoIterator<Item = (V, u64)>,
    name: impl Fn(V) -> String,
) -> Vec<Hot> {
    let mut counts: Vec<(V, u64)> = counts.into_iter().collect();
    counts
        .sort_unstable_by(|(a, a_count), (b, b_count)| b_count.cmp(a_count).then_with(|| a.cmp(b)));
    counts.truncate(MAX_HOTTEST);
    counts.into_iter().map(|(vertex, messages)| Hot { vertex: name(vertex), messages }).collect()
}

/// Percentiles of the time from a message's arrival until all the work that it causes is done.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Latency {
    /// The median, in seconds.
    pub median: f64,
    /// The 90th percentile, in seconds.
    pub p90: f64,
    /// The 99th percentile, in seconds.
    pub p99: f64,
    /// The longest time, in seconds.
    pub max: f64,
}

impl Latency {
    /// Finds the percentiles by the nearest-rank method. With no values, they are all 0.
    pub(super) fn from_seconds(mut seconds: Vec<f64>) -> Latency {
        seconds.sort_unstable_by(f64::total_cmp);
        let percentile = |percent: usize| {
            let index = (seconds.len() * percent).div_ceil(100).saturating_sub(1);
            seconds.get(index).copied().unwrap_or(0.0)
        };
        Latency {
            median: percentile(50),
            p90: percentile(90),
            p99: percentile(99),
            max: percentile(100),
        }
    }
}

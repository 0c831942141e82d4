//! What is measured in a simulation.

/// A curve has from half this many samples to this many.
const MAX_SAMPLES: usize = 200;
const HOTTEST: usize = 5;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Timing {
    pub seconds: f64,
    pub inferences: u64,
    pub messages: u64,
    pub hops: u64,
    /// The share of the time that each PE's servers worked.
    pub pes: Vec<f64>,
    /// The same for what is not a PE, by name.
    pub others: Vec<(&'static str, f64)>,
    /// Waiting messages, over all PEs and the whole time.
    pub mean_queue: f64,
    pub longest_queue: usize,
    pub curve: Vec<Sample>,
    pub hottest_vertices: Vec<Hot>,
}

/// A stretch of time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Sample {
    /// At its middle.
    pub seconds: f64,
    pub active_pes: f64,
    pub mean_queue: f64,
    pub longest_queue: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Hot {
    pub vertex: String,
    pub messages: u64,
}

/// Those with the most messages. A tie goes to the least vertex.
pub(super) fn hottest<V: Ord>(
    counts: impl IntoIterator<Item = (V, u64)>,
    name: impl Fn(V) -> String,
) -> Vec<Hot> {
    let mut counts = Vec::from_iter(counts);
    counts.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    let hot = |(vertex, messages)| Hot { vertex: name(vertex), messages };
    counts.into_iter().take(HOTTEST).map(hot).collect()
}

impl Timing {
    pub fn utilisation(&self) -> f64 {
        self.pes.iter().sum::<f64>() / self.pes.len() as f64
    }

    pub fn hops_per_message(&self) -> f64 {
        self.hops as f64 / self.messages.max(1) as f64
    }

    /// Each with its utilisation.
    pub fn hottest_pes(&self) -> Vec<(usize, f64)> {
        let mut pes = Vec::from_iter(self.pes.iter().copied().enumerate());
        pes.sort_by(|a, b| b.1.total_cmp(&a.1));
        pes.truncate(HOTTEST);
        pes
    }
}

/// Follows the PEs through a run whose length is not known, in stretches that double as needed.
pub(super) struct Recorder {
    now: f64,
    stretch_micros: f64,
    /// Each holds sums over its time, which [`Self::curve`] turns into means.
    stretches: Vec<Sample>,
    pub busy_servers: usize,
    waiting: usize,
    /// By length: how many queues have it. The last is never 0.
    queues: Vec<usize>,
}

impl Recorder {
    pub(super) fn new(pes: usize) -> Recorder {
        Recorder {
            now: 0.0,
            stretch_micros: 1.0 / 1024.0,
            stretches: vec![Sample::default()],
            busy_servers: 0,
            waiting: 0,
            queues: vec![pes],
        }
    }

    /// A queue has become one longer or one shorter.
    pub(super) fn note_queue(&mut self, before: usize, after: usize) {
        self.waiting = self.waiting + after - before;
        self.queues.resize(self.queues.len().max(after + 1), 0);
        self.queues[before] -= 1;
        self.queues[after] += 1;
        self.queues.pop_if(|count| *count == 0);
    }

    pub(super) fn advance(&mut self, until: f64) {
        while self.now < until {
            let end = until.min(self.stretches.len() as f64 * self.stretch_micros);
            if let Some(last) = self.stretches.last_mut().filter(|_| end > self.now) {
                last.active_pes += self.busy_servers as f64 * (end - self.now);
                last.mean_queue += self.waiting as f64 * (end - self.now);
                last.longest_queue = last.longest_queue.max(self.queues.len() - 1);
            }
            self.now = end;
            if end < until {
                self.begin_stretch();
            }
        }
    }

    fn begin_stretch(&mut self) {
        if self.stretches.len() == MAX_SAMPLES {
            let joined = self.stretches.as_chunks().0.iter().map(|[a, b]| Sample {
                seconds: 0.0,
                active_pes: a.active_pes + b.active_pes,
                mean_queue: a.mean_queue + b.mean_queue,
                longest_queue: a.longest_queue.max(b.longest_queue),
            });
            self.stretches = joined.collect();
            self.stretch_micros *= 2.0;
        }
        self.stretches.push(Sample::default());
    }

    pub(super) fn mean_waiting(&self) -> f64 {
        let total: f64 = self.stretches.iter().map(|sums| sums.mean_queue).sum();
        total / self.now.max(f64::MIN_POSITIVE)
    }

    pub(super) fn curve(&self, pes: usize, servers: usize) -> Vec<Sample> {
        let sample = |(index, sums): (usize, &Sample)| {
            let start = index as f64 * self.stretch_micros;
            let micros = (self.now - start).clamp(f64::MIN_POSITIVE, self.stretch_micros);
            Sample {
                seconds: (start + micros / 2.0) / 1e6,
                active_pes: sums.active_pes / micros / servers as f64,
                mean_queue: sums.mean_queue / micros / pes as f64,
                longest_queue: sums.longest_queue,
            }
        };
        self.stretches.iter().enumerate().map(sample).collect()
    }
}

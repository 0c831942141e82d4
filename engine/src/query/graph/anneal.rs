//! Placement by simulated annealing, with Lee's distance-variance energy (chapter 5, section 4):
//!
//! ```text
//! E = QD / QD_mode + W * LV / LV_mode
//! ```
//!
//! QD sums the distance between the ends of each edge. Shards are all one hop apart, so for them it
//! counts cut edges. LV is the variance of the number of edge ends on a shard. Each is scaled by
//! its typical value in a random placement.

use fastrand::Rng;

use super::{Interconnect, Topology};

/// Each temperature is this share of the one before.
const COOLING_FACTOR: f64 = 0.9;
const TEMPERATURE_STEPS: usize = 30;
/// One proposed move in this many goes to a random shard.
const RANDOM_MOVE_ODDS: u8 = 8;

struct CoolingSchedule {
    /// W in the energy.
    load_weight: f64,
    /// This is measured in hops. At 1, a move that adds one hop is accepted about one time in
    /// three.
    first_temperature: f64,
    sweeps_per_temperature: usize,
}

const SINGLE_HOP_SCHEDULE: CoolingSchedule =
    CoolingSchedule { load_weight: 1.0, first_temperature: 1.0, sweeps_per_temperature: 3 };
/// Whole clusters have to drift towards one another. That takes longer, and needs the loads to be
/// uneven for a while.
const MULTI_HOP_SCHEDULE: CoolingSchedule =
    CoolingSchedule { load_weight: 0.05, first_temperature: 2.0, sweeps_per_temperature: 12 };

/// The graph to place, in compressed sparse row form, with the load of each vertex.
pub(crate) struct LoadGraph {
    /// For each vertex, where its part of `neighbours` starts.
    starts: Vec<usize>,
    neighbours: Vec<u32>,
    loads: Vec<f64>,
}

impl LoadGraph {
    /// A graph in which the load of a vertex is its number of edge ends.
    pub(super) fn new(vertices: usize, edges: &[[u32; 2]]) -> LoadGraph {
        let mut arcs: Vec<(u32, u32)> = edges.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).collect();
        arcs.sort_unstable();
        let starts: Vec<usize> = (0..=vertices as u32)
            .map(|vertex| arcs.partition_point(|(from, _)| *from < vertex))
            .collect();
        let loads = starts.windows(2).map(|pair| (pair[1] - pair[0]) as f64).collect();
        LoadGraph { starts, neighbours: arcs.into_iter().map(|(_, to)| to).collect(), loads }
    }

    /// A graph with no edges, so that annealing only balances the loads.
    pub(crate) fn of_loads(loads: Vec<f64>) -> LoadGraph {
        LoadGraph { starts: vec![0; loads.len() + 1], neighbours: Vec::new(), loads }
    }

    fn neighbours_of(&self, vertex: usize) -> &[u32] {
        &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]]
    }
}

/// Returns the shard of each vertex. The same seed gives the same result.
pub(crate) fn anneal(graph: &LoadGraph, interconnect: Interconnect, seed: u64) -> Vec<u32> {
    let vertices = graph.loads.len();
    let shards = interconnect.pes;
    let mut rng = Rng::with_seed(seed);
    let mut shard_of: Vec<u32> = (0..vertices).map(|_| rng.u32(..shards as u32)).collect();
    let mut loads = vec![0.0; shards];
    for (shard, load) in shard_of.iter().zip(&graph.loads) {
        loads[*shard as usize] += load;
    }

    // The energy is multiplied by QD_mode, so that temperatures are measured in hops.
    let edges = graph.loads.iter().sum::<f64>() / 2.0;
    let distance_mode = edges * interconnect.diameter() as f64 / 2.0;
    let variance_mode = (edges / (2.0 * shards as f64)).powi(2);
    let schedule =
        if interconnect.diameter() > 1 { MULTI_HOP_SCHEDULE } else { SINGLE_HOP_SCHEDULE };
    let energy_per_squared_load =
        schedule.load_weight * distance_mode / variance_mode / shards as f64;

    let adjacent_shards: Vec<_> = (0..shards).map(|shard| interconnect.neighbours(shard)).collect();
    let mut temperature = schedule.first_temperature;
    for _ in 0..TEMPERATURE_STEPS {
        for vertex in (0..vertices).cycle().take(vertices * schedule.sweeps_per_temperature) {
            let neighbours = graph.neighbours_of(vertex);
            let from = shard_of[vertex] as usize;
            let near = rng.choice(neighbours).map(|other| shard_of[*other as usize] as usize);
            let to = propose_move(near, interconnect, &adjacent_shards, &mut rng);
            if to == from {
                continue;
            }
            let mut added_hops = 0;
            for &other in neighbours {
                if other as usize != vertex {
                    let shard = shard_of[other as usize] as usize;
                    added_hops += interconnect.distance(to, shard) as i64;
                    added_hops -= interconnect.distance(from, shard) as i64;
                }
            }
            let load = graph.loads[vertex];
            let added_squared_load = 2.0 * load * (loads[to] - loads[from] + load);
            let added_energy = added_hops as f64 + energy_per_squared_load * added_squared_load;
            // This is the Metropolis criterion.
            if added_energy <= 0.0 || rng.f64() < (-added_energy / temperature).exp() {
                shard_of[vertex] = to as u32;
                loads[from] -= load;
                loads[to] += load;
            }
        }
        temperature *= COOLING_FACTOR;
    }
    shard_of
}

/// Picks a shard to move a vertex to. `near` is the shard of one of its neighbours. Most moves go
/// there or to a shard next to it, because those are the moves that can shorten an edge.
fn propose_move(
    near: Option<usize>,
    interconnect: Interconnect,
    adjacent_shards: &[Vec<usize>],
    rng: &mut Rng,
) -> usize {
    let near = match near {
        Some(near) if rng.u8(..RANDOM_MOVE_ODDS) > 0 => near,
        _ => return rng.u32(..interconnect.pes as u32) as usize,
    };
    if interconnect.topology == Topology::SharedMemory || rng.bool() {
        return near;
    }
    rng.choice(&adjacent_shards[near]).copied().unwrap_or(near)
}

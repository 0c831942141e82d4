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

use super::{Topology, Wiring};

const COOLING: f64 = 0.9;
const TEMPERATURES: usize = 30;

struct Schedule {
    /// W in the energy.
    load_weight: f64,
    /// In hops: at 1, a move that adds one is taken about one time in three.
    first_temperature: f64,
    sweeps_at_each: usize,
}

const ONE_HOP: Schedule = Schedule { load_weight: 1.0, first_temperature: 1.0, sweeps_at_each: 3 };
/// Whole clusters have to drift towards one another, which takes longer and needs slack in the loads.
const MANY_HOPS: Schedule =
    Schedule { load_weight: 0.05, first_temperature: 2.0, sweeps_at_each: 12 };

/// Each vertex's neighbours and load.
pub(crate) struct Network {
    starts: Vec<usize>,
    neighbours: Vec<u32>,
    loads: Vec<f64>,
}

impl Network {
    pub(super) fn new(vertices: usize, edges: &[[u32; 2]]) -> Network {
        let mut arcs: Vec<(u32, u32)> = edges.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).collect();
        arcs.sort_unstable();
        let starts: Vec<usize> = (0..=vertices as u32)
            .map(|vertex| arcs.partition_point(|(from, _)| *from < vertex))
            .collect();
        let loads = starts.windows(2).map(|pair| (pair[1] - pair[0]) as f64).collect();
        Network { starts, neighbours: arcs.into_iter().map(|(_, to)| to).collect(), loads }
    }

    /// Vertices with no edges.
    pub(crate) fn of_loads(loads: Vec<f64>) -> Network {
        Network { starts: vec![0; loads.len() + 1], neighbours: Vec::new(), loads }
    }

    fn around(&self, vertex: usize) -> &[u32] {
        &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]]
    }
}

/// The shard of each vertex. The same seed gives the same result.
pub(crate) fn anneal(network: &Network, wiring: Wiring, seed: u64) -> Vec<u32> {
    let (vertices, shards, mut rng) = (network.loads.len(), wiring.pes, Rng::with_seed(seed));
    let mut shard_of: Vec<u32> = (0..vertices).map(|_| rng.u32(..shards as u32)).collect();
    let mut loads = vec![0.0; shards];
    shard_of.iter().zip(&network.loads).for_each(|(shard, load)| loads[*shard as usize] += load);
    // The energy is multiplied through by QD_mode, which puts temperatures in hops.
    let edges = network.loads.iter().sum::<f64>() / 2.0;
    let distance_mode = edges * wiring.diameter() as f64 / 2.0;
    let variance_mode = (edges / (2.0 * shards as f64)).powi(2);
    let schedule = if wiring.diameter() > 1 { MANY_HOPS } else { ONE_HOP };
    let per_square = schedule.load_weight * distance_mode / variance_mode / shards as f64;
    let neighbours = Vec::from_iter((0..shards).map(|shard| wiring.neighbours(shard)));
    let mut temperature = schedule.first_temperature;
    for _ in 0..TEMPERATURES {
        for vertex in (0..vertices).cycle().take(vertices * schedule.sweeps_at_each) {
            let (around, from) = (network.around(vertex), shard_of[vertex] as usize);
            let near = rng.choice(around).map(|neighbour| shard_of[*neighbour as usize] as usize);
            let to = propose(near, wiring, &neighbours, &mut rng);
            if to == from {
                continue;
            }
            let others = around.iter().filter(|other| **other as usize != vertex);
            let more_hops: i64 = others
                .map(|other| shard_of[*other as usize] as usize)
                .map(|shard| {
                    wiring.distance(to, shard) as i64 - wiring.distance(from, shard) as i64
                })
                .sum();
            let load = network.loads[vertex];
            let rise =
                more_hops as f64 + per_square * (2.0 * load * (loads[to] - loads[from] + load));
            if rise <= 0.0 || rng.f64() < (-rise / temperature).exp() {
                shard_of[vertex] = to as u32;
                loads[from] -= load;
                loads[to] += load;
            }
        }
        temperature *= COOLING;
    }
    shard_of
}

/// Moves to the shard of a neighbour, or to one next to that, can help. So most are of that kind.
fn propose(near: Option<usize>, wiring: Wiring, neighbours: &[Vec<usize>], rng: &mut Rng) -> usize {
    let Some(near) = near.filter(|_| rng.u8(..8) > 0) else {
        return rng.u32(..wiring.pes as u32) as usize;
    };
    if wiring.topology == Topology::SharedMemory || rng.bool() {
        return near;
    }
    rng.choice(&neighbours[near]).map_or(near, |next| *next)
}

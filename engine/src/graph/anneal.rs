//! Placement by simulated annealing, with Lee's distance-variance energy (chapter 5, section 4):
//!
//! ```text
//! E = QD / QD_mode + LV / LV_mode
//! ```
//!
//! QD sums the distance between the ends of each edge. Shards are all one step apart, so here it
//! counts cut edges. LV is the variance of the number of edge ends on a shard. Each is scaled by
//! its typical value in a random placement.

use fastrand::Rng;

/// In cut edges: at first, a move that cuts one more is taken about one time in three.
const FIRST_TEMPERATURE: f64 = 1.0;
const COOLING: f64 = 0.9;
const TEMPERATURES: usize = 30;
const SWEEPS_AT_EACH: usize = 3;

/// Each vertex's neighbours.
pub(super) struct Network {
    starts: Vec<usize>,
    neighbours: Vec<u32>,
}

impl Network {
    pub(super) fn new(vertices: usize, edges: &[[u32; 2]]) -> Network {
        let mut arcs: Vec<(u32, u32)> = edges.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).collect();
        arcs.sort_unstable();
        let starts = (0..=vertices as u32)
            .map(|vertex| arcs.partition_point(|(from, _)| *from < vertex))
            .collect();
        Network { starts, neighbours: arcs.into_iter().map(|(_, to)| to).collect() }
    }

    fn around(&self, vertex: usize) -> &[u32] {
        &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]]
    }
}

/// The shard of each vertex. The same seed gives the same result.
pub(super) fn anneal(network: &Network, shards: usize, seed: u64) -> Vec<u32> {
    let (vertices, mut rng) = (network.starts.len() - 1, Rng::with_seed(seed));
    let mut shard_of: Vec<u32> = (0..vertices).map(|_| rng.u32(..shards as u32)).collect();
    let mut loads = vec![0.0; shards];
    (0..vertices)
        .for_each(|vertex| loads[shard_of[vertex] as usize] += network.around(vertex).len() as f64);
    // The energy is multiplied through by QD_mode, which puts temperatures in cut edges.
    let edges = network.neighbours.len() as f64 / 2.0;
    let (distance_mode, variance_mode) = (edges / 2.0, (edges / (2.0 * shards as f64)).powi(2));
    let per_square = distance_mode / variance_mode / shards as f64;
    let mut temperature = FIRST_TEMPERATURE;
    for _ in 0..TEMPERATURES {
        for vertex in (0..vertices).cycle().take(vertices * SWEEPS_AT_EACH) {
            let (around, from) = (network.around(vertex), shard_of[vertex]);
            // Moves to a neighbour's shard are the ones that can help, so most are of that kind.
            let to = match rng.choice(around) {
                Some(neighbour) if rng.u8(..8) > 0 => shard_of[*neighbour as usize],
                _ => rng.u32(..shards as u32),
            };
            if to == from {
                continue;
            }
            let others = around
                .iter()
                .filter(|other| **other as usize != vertex)
                .map(|other| shard_of[*other as usize]);
            let more_cut: i64 =
                others.map(|shard| i64::from(shard == from) - i64::from(shard == to)).sum();
            let degree = around.len() as f64;
            let more_squares = 2.0 * degree * (loads[to as usize] - loads[from as usize] + degree);
            let rise = more_cut as f64 + per_square * more_squares;
            if rise <= 0.0 || rng.f64() < (-rise / temperature).exp() {
                shard_of[vertex] = to;
                loads[from as usize] -= degree;
                loads[to as usize] += degree;
            }
        }
        temperature *= COOLING;
    }
    shard_of
}

//! Hash partitioning: which shard owns an instance or a vertex.

use knomes_rules::{Term, Text};

/// The shard is chosen by the 32 bits of a hash that start at this bit. Hash tables use the lowest
/// and the highest bits, and would fill unevenly if all keys of a shard agreed in those.
const SHARD_HASH_SHIFT: u32 = 24;

/// The share of the hash space that one shard owns.
#[derive(Clone, Copy)]
pub(crate) struct ShardAssignment {
    /// The number of this shard. Shard 0 also reports the alerts of the global instance.
    pub index: usize,
    /// How many shards divide the hash space. Only a shard whose index is below this owns any.
    pub shard_count: usize,
    /// The limit for this shard alone.
    pub max_instances: usize,
}

impl ShardAssignment {
    /// A shard that owns nothing, and does not report for the global instance.
    pub(crate) const NONE: ShardAssignment =
        ShardAssignment { index: 1, shard_count: 1, max_instances: 0 };

    /// One of `shard_count` equal shares. `total_instances` is the limit for all of them together.
    pub(crate) fn new(index: usize, shard_count: usize, total_instances: usize) -> ShardAssignment {
        ShardAssignment { index, shard_count, max_instances: total_instances.div_ceil(shard_count) }
    }

    /// Whether this shard owns the instance or the vertex with this hash.
    #[inline]
    pub(crate) fn owns(self, hash: u64) -> bool {
        self.owner_of(hash) == self.index
    }

    /// The index of the shard that owns this hash.
    #[inline]
    pub(crate) fn owner_of(self, hash: u64) -> usize {
        shard_for_hash(hash, self.shard_count)
    }
}

/// Maps a hash to a shard by multiply and shift, which needs no division.
#[inline]
pub(crate) fn shard_for_hash(hash: u64, shards: usize) -> usize {
    let middle_bits = (hash >> SHARD_HASH_SHIFT) as u32;
    ((u64::from(middle_bits) * shards as u64) >> u32::BITS) as usize
}

/// The hash that puts a vertex on the same shard as the instance that has it as its key.
///
/// A key is text, so a whole number is hashed as its digits.
pub(crate) fn vertex_hash(vertex: &Term) -> u64 {
    match vertex {
        Term::Int(int) => Text::hash_of(&int.to_string()),
        Term::Float(float) if *vertex == Term::Int(*float as i64) => {
            vertex_hash(&Term::Int(*float as i64))
        }
        _ => vertex.stable_hash(),
    }
}

//! Hash partitioning: which shard owns an instance or a vertex.

use knomes_rules::{Term, Text};

/// A shard's place among the others.
#[derive(Clone, Copy)]
pub(crate) struct ShardAssignment {
    pub index: usize,
    pub of: usize,
    pub max_instances: usize,
}

impl ShardAssignment {
    /// It owns nothing, and says nothing of the global instance.
    pub(crate) const NONE: ShardAssignment = ShardAssignment { index: 1, of: 1, max_instances: 0 };

    #[inline]
    pub(crate) fn owns(self, hash: u64) -> bool {
        self.owner_of(hash) == self.index
    }

    #[inline]
    pub(crate) fn owner_of(self, hash: u64) -> usize {
        shard_for_hash(hash, self.of)
    }
}

/// The shard for a hash. It uses the middle of the hash, since hash tables use both ends.
#[inline]
pub(crate) fn shard_for_hash(hash: u64, shards: usize) -> usize {
    ((u64::from((hash >> 24) as u32) * shards as u64) >> 32) as usize
}

/// Places a vertex with the instance that has it as its key.
pub(crate) fn vertex_hash(vertex: &Term) -> u64 {
    match vertex {
        Term::Int(int) => Text::hash_of(&int.to_string()),
        Term::Float(float) if *vertex == Term::Int(*float as i64) => {
            vertex_hash(&Term::Int(*float as i64))
        }
        _ => vertex.stable_hash(),
    }
}

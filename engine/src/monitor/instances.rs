//! One shard's instances. Each is a key, a row of attribute values and a row of timers.

use compact_str::CompactString;
use hashbrown::HashTable;
use indexmap::IndexMap;
use knomes_rules::{Term, Text, UnitId, same_bytes};

use super::timers::Timers;
use crate::compile::Columns;
use crate::types::Alert;

/// An instance's firing alerts, by the vertex that raised them.
pub(super) type Firing = IndexMap<Term, Alert, foldhash::fast::RandomState>;

/// The global instance is made first, so its rows begin at 0.
pub(super) const GLOBAL_INSTANCE: u32 = 0;

/// How many inputs are prefetched together.
pub(crate) const PREFETCHED: usize = 32;
const CACHE_LINE_BYTES: usize = 64;

pub(super) struct Instance {
    /// Most keys fit in place, which saves each message a miss in the cache.
    pub key: CompactString,
    /// Boxed, since few instances have any. Never empty.
    pub firing: Option<Box<Firing>>,
    pub unit: u32,
    pub first_value: u32,
    pub first_timer: u32,
    pub is_listed: bool,
}

#[derive(Default)]
struct Population {
    by_key: HashTable<u32>,
    /// Forgotten instances, whose rows the next new ones take over.
    vacant: Vec<u32>,
}

pub(super) struct Instances {
    pub all: Vec<Instance>,
    pub values: Vec<Term>,
    pub timers: Timers,
    /// By unit.
    populations: Vec<Population>,
    count: usize,
}

impl Instances {
    pub(super) fn new(units: usize) -> Self {
        let populations = (0..units).map(|_| Population::default()).collect();
        Self {
            all: Vec::new(),
            values: Vec::new(),
            timers: Timers::default(),
            populations,
            count: 0,
        }
    }

    /// Not counting the global instance.
    pub(super) fn count(&self) -> usize {
        self.count.saturating_sub(1)
    }

    /// In no particular order.
    pub(super) fn of_unit(&self, unit: UnitId) -> impl Iterator<Item = u32> {
        self.populations[unit].by_key.iter().copied()
    }

    /// All but the global one, in no particular order.
    pub(super) fn all_keyed(&self) -> impl Iterator<Item = u32> {
        (1..self.populations.len()).flat_map(|unit| self.of_unit(unit))
    }

    #[inline]
    pub(super) fn find(&self, unit: UnitId, key: &str, key_hash: u64) -> Option<u32> {
        self.populations[unit]
            .by_key
            .find(key_hash, |id| same_bytes(self.all[*id as usize].key.as_bytes(), key.as_bytes()))
            .copied()
    }

    /// Reads what messages for these keys are about to need. One message at a time, each read would
    /// wait for the one before; here the processor fetches them side by side.
    pub(super) fn prefetch(&self, keys: impl Iterator<Item = (UnitId, u64)>) {
        let mut ids = [GLOBAL_INSTANCE; PREFETCHED];
        for (id, (unit, key_hash)) in ids.iter_mut().zip(keys) {
            *id = self.populations[unit]
                .by_key
                .find(key_hash, |_| true)
                .map_or(GLOBAL_INSTANCE, |id| *id);
        }
        let rows = ids
            .map(|id| &self.all[id as usize])
            .map(|it| (it.first_value as usize, it.first_timer, it.key.len()));
        for (first_value, first_timer, key_length) in rows {
            let is_int =
                |column| matches!(self.values.get(first_value + column), Some(Term::Int(_)));
            std::hint::black_box((
                key_length,
                is_int(0),
                is_int(CACHE_LINE_BYTES / size_of::<Term>()),
                self.timers.is_set(first_timer),
            ));
        }
    }

    /// `None` if the rows would no longer fit in 32-bit offsets.
    pub(super) fn add(&mut self, unit: UnitId, columns: &Columns, key: &str) -> Option<u32> {
        let population = &mut self.populations[unit];
        let id = match population.vacant.pop() {
            Some(id) => id,
            None => {
                u32::try_from(self.values.len() + columns.attributes.len() + columns.timers.len())
                    .ok()?;
                self.all.push(Instance {
                    key: CompactString::default(),
                    firing: None,
                    unit: unit as u32,
                    first_value: self.values.len() as u32,
                    first_timer: self.timers.allocate(columns.timers.len()),
                    is_listed: false,
                });
                self.values.extend(columns.attributes.values().cloned());
                self.all.len() as u32 - 1
            }
        };
        self.all[id as usize].key = key.into();
        population
            .by_key
            .insert_unique(Text::hash_of(key), id, |id| Text::hash_of(&self.all[*id as usize].key));
        self.count += 1;
        Some(id)
    }

    pub(super) fn remove(&mut self, id: u32, columns: &Columns) {
        let instance = &mut self.all[id as usize];
        let population = &mut self.populations[instance.unit as usize];
        let key = std::mem::take(&mut instance.key);
        if let Ok(entry) = population.by_key.find_entry(Text::hash_of(&key), |other| *other == id) {
            entry.remove();
        }
        for (value, first) in
            self.values[instance.first_value as usize..].iter_mut().zip(columns.attributes.values())
        {
            value.clone_from(first);
        }
        (instance.first_timer..)
            .take(columns.timers.len())
            .for_each(|cell| self.timers.cancel(cell));
        population.vacant.push(id);
        self.count -= 1;
    }
}

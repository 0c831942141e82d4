//! The instance table of one shard: an arena with a hash index and a free list for each unit.
//!
//! An instance is a key, a row of attribute values, a row of timers and a row of windows.

use compact_str::CompactString;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use indexmap::IndexMap;
use knomes_rules::{GLOBAL, Term, Text, UnitId, same_bytes};

use super::calendar::Calendar;
use super::timer_wheel::TimerWheel;
use super::window::Window;
use super::window_table::WindowTable;
use crate::compile::{Address, RowLayout};
use crate::types::DetailedAlert;

/// The position of an instance in its shard's [`Instances`].
pub(super) type InstanceId = u32;

/// An instance's firing alerts, by the vertex that raised them.
pub(super) type FiringAlerts = IndexMap<Term, DetailedAlert, RandomState>;

/// The global instance is created first, so its rows begin at 0.
pub(super) const GLOBAL_INSTANCE: InstanceId = 0;

/// How many inputs are prefetched together.
pub(crate) const PREFETCH_INPUTS: usize = 32;

const CACHE_LINE_BYTES: usize = 64;
const VALUES_PER_CACHE_LINE: usize = CACHE_LINE_BYTES / size_of::<Term>();

/// One instance of a unit.
pub(super) struct Instance {
    /// Most keys are short enough to be stored inline, which saves each message a cache miss.
    pub key: CompactString,
    /// It is boxed because few instances have any. The map is never empty.
    pub firing: Option<Box<FiringAlerts>>,
    /// A [`UnitId`], in fewer bytes.
    pub unit: u32,
    /// Where its row begins in [`Instances::values`].
    pub first_value: u32,
    /// The cell of its first timer.
    pub first_timer: u32,
    /// Whether the unit's declaration lists its key.
    pub is_listed: bool,
}

impl Instance {
    #[inline]
    pub(super) fn unit(&self) -> UnitId {
        self.unit as UnitId
    }

    /// Each firing alert, with the vertex that raised it.
    pub(super) fn firing_alerts(&self) -> impl Iterator<Item = (&Term, &DetailedAlert)> {
        self.firing.iter().flat_map(|firing| firing.iter())
    }

    pub(super) fn add_firing(&mut self, vertex: Term, alert: DetailedAlert) {
        self.firing.get_or_insert_default().insert(vertex, alert);
    }

    pub(super) fn remove_firing(&mut self, vertex: &Term) -> Option<DetailedAlert> {
        let firing = self.firing.as_mut()?;
        let alert = firing.swap_remove(vertex);
        if firing.is_empty() {
            self.firing = None;
        }
        alert
    }
}

/// The instances of one unit.
#[derive(Default)]
struct UnitIndex {
    by_key: HashTable<InstanceId>,
    /// Removed instances, whose rows new instances can reuse.
    free_list: Vec<InstanceId>,
}

/// All instances of one shard.
pub(super) struct Instances {
    /// Indexed by [`InstanceId`].
    arena: Vec<Instance>,
    /// The attribute values of all instances, one row after another.
    pub values: Vec<Term>,
    pub timers: TimerWheel,
    pub windows: WindowTable,
    pub calendar: Calendar,
    /// Indexed by unit.
    units: Vec<UnitIndex>,
    /// Includes the global instance.
    count: usize,
}

impl Instances {
    pub(super) fn new(units: usize) -> Self {
        Self {
            arena: Vec::new(),
            values: Vec::new(),
            timers: TimerWheel::default(),
            windows: WindowTable::default(),
            calendar: Calendar::default(),
            units: (0..units).map(|_| UnitIndex::default()).collect(),
            count: 0,
        }
    }

    #[inline]
    pub(super) fn get(&self, id: InstanceId) -> &Instance {
        &self.arena[id as usize]
    }

    #[inline]
    pub(super) fn get_mut(&mut self, id: InstanceId) -> &mut Instance {
        &mut self.arena[id as usize]
    }

    /// The number of instances, without the global one.
    pub(super) fn count(&self) -> usize {
        self.count.saturating_sub(1)
    }

    /// The instances of a unit, in no particular order.
    pub(super) fn of_unit(&self, unit: UnitId) -> impl Iterator<Item = InstanceId> {
        self.units[unit].by_key.iter().copied()
    }

    /// All instances but the global one, in no particular order.
    pub(super) fn all_keyed(&self) -> impl Iterator<Item = InstanceId> {
        (GLOBAL + 1..self.units.len()).flat_map(|unit| self.of_unit(unit))
    }

    #[inline]
    pub(super) fn find(&self, unit: UnitId, key: &str, key_hash: u64) -> Option<InstanceId> {
        let has_key = |id: &InstanceId| same_bytes(self.get(*id).key.as_bytes(), key.as_bytes());
        self.units[unit].by_key.find(key_hash, has_key).copied()
    }

    /// Software prefetching: reads what messages for these addresses are about to need. When one
    /// message is handled at a time, each cache miss waits for the one before. Here they overlap.
    pub(super) fn prefetch<'a>(&self, addresses: impl Iterator<Item = &'a Address>) {
        /// The fields of an instance that lead to further reads.
        struct Header {
            first_value: usize,
            first_timer: u32,
            key_length: usize,
        }

        // There are three passes, because the reads of each depend on those of the one before.
        let mut ids = [GLOBAL_INSTANCE; PREFETCH_INPUTS];
        for (id, address) in ids.iter_mut().zip(addresses) {
            let candidate = self.units[address.unit].by_key.find(address.key_hash, |_| true);
            *id = candidate.copied().unwrap_or(GLOBAL_INSTANCE);
        }
        let headers = ids.map(|id| self.get(id)).map(|instance| Header {
            first_value: instance.first_value as usize,
            first_timer: instance.first_timer,
            key_length: instance.key.len(),
        });
        for Header { first_value, first_timer, key_length } in headers {
            let read = |column| matches!(self.values.get(first_value + column), Some(Term::Int(_)));
            // The results are not needed, but the compiler must not remove the reads.
            std::hint::black_box((
                key_length,
                read(0),
                read(VALUES_PER_CACHE_LINE),
                self.timers.is_set(first_timer),
            ));
        }
    }

    /// Adds an instance with initial values. Returns `None` if 32-bit offsets cannot reach its row.
    pub(super) fn add(&mut self, unit: UnitId, row: &RowLayout, key: &str) -> Option<InstanceId> {
        let id = match self.units[unit].free_list.pop() {
            Some(id) => id,
            None => self.allocate(unit, row)?,
        };
        self.get_mut(id).key = key.into();
        let rehash = |id: &InstanceId| Text::hash_of(&self.arena[*id as usize].key);
        self.units[unit].by_key.insert_unique(Text::hash_of(key), id, rehash);
        self.count += 1;
        Some(id)
    }

    fn allocate(&mut self, unit: UnitId, row: &RowLayout) -> Option<InstanceId> {
        if self.values.len() + row.attributes.len() + row.timers.len() > u32::MAX as usize {
            return None;
        }
        let id = self.arena.len() as InstanceId;
        self.arena.push(Instance {
            key: CompactString::default(),
            firing: None,
            unit: unit as u32,
            first_value: self.values.len() as u32,
            first_timer: self.timers.allocate(row.timers.len()),
            is_listed: false,
        });
        self.values.extend(row.attributes.values().cloned());
        self.windows.allocate(id, row.windows.len());
        Some(id)
    }

    /// Removes an instance, and resets its rows so that a new one can reuse them.
    pub(super) fn remove(&mut self, id: InstanceId, row: &RowLayout) {
        let instance = &mut self.arena[id as usize];
        let index = &mut self.units[instance.unit()];
        let key = std::mem::take(&mut instance.key);
        if let Ok(entry) = index.by_key.find_entry(Text::hash_of(&key), |other| *other == id) {
            entry.remove();
        }
        let values = &mut self.values[instance.first_value as usize..];
        for (value, initial) in values.iter_mut().zip(row.attributes.values()) {
            value.clone_from(initial);
        }
        for column in 0..row.timers.len() as u32 {
            self.timers.cancel(instance.first_timer + column);
        }
        self.windows.row_mut(id).fill_with(Window::default);
        index.free_list.push(id);
        self.count -= 1;
    }
}

//! Deduplication: recognises a message that arrives a second time.
//!
//! A *redelivery* comes because our PUBACK was lost. A *copy* comes during a reload, while an old
//! and a new filter both match the message.

use std::collections::VecDeque;

use knomes_store::Delivery;

/// This is twice what a broker may have in flight. It is also only half of all packet ids, so no
/// remembered id has been used again for another message.
const MAX_REMEMBERED: usize = 32_768;
const PACKET_IDS: usize = 1 << u16::BITS;

/// Remembers the latest deliveries.
pub(super) struct Deduplicator {
    /// Deliveries that have a packet id, oldest first.
    recent: VecDeque<Delivery>,
    /// By packet id: the hash of the last message that had it. This and `counts` are plain zeros
    /// at first, so their pages take no memory until they are used.
    hashes: Vec<u64>,
    /// By packet id: how many of the recent deliveries have it.
    counts: Vec<u16>,
    /// The last message, if a copy of it may follow.
    pub original: Option<Delivery>,
}

impl Default for Deduplicator {
    fn default() -> Deduplicator {
        Deduplicator {
            recent: VecDeque::new(),
            hashes: vec![0; PACKET_IDS],
            counts: vec![0; PACKET_IDS],
            original: None,
        }
    }
}

impl Deduplicator {
    /// Continues from a snapshot.
    pub(super) fn restored(recent: Vec<Delivery>, original: Option<Delivery>) -> Deduplicator {
        let mut deduplicator = Deduplicator { original, ..Deduplicator::default() };
        for delivery in recent {
            deduplicator.remember(delivery);
        }
        deduplicator
    }

    /// The deliveries for a snapshot, oldest first.
    pub(super) fn recent(&self) -> Vec<Delivery> {
        self.recent.iter().copied().collect()
    }

    /// Adds a live message, which a copy may follow.
    pub(super) fn add_original(&mut self, delivery: Delivery) {
        self.original = Some(delivery);
        self.remember(delivery);
    }

    /// Adds a retained message or a copy. No copy can follow either of those.
    pub(super) fn add_final(&mut self, delivery: Delivery) {
        self.original = None;
        self.remember(delivery);
    }

    fn remember(&mut self, delivery: Delivery) {
        let Some(packet_id) = delivery.packet_id else { return };
        if self.recent.len() == MAX_REMEMBERED
            && let Some(oldest) = self.recent.pop_front()
            && let Some(oldest_id) = oldest.packet_id
        {
            self.counts[usize::from(oldest_id)] -= 1;
        }
        self.hashes[usize::from(packet_id)] = delivery.hash;
        self.counts[usize::from(packet_id)] += 1;
        self.recent.push_back(delivery);
    }

    /// Whether the same message was recently delivered under the same packet id.
    pub(super) fn is_redelivery(&self, delivery: Delivery) -> bool {
        let Some(packet_id) = delivery.packet_id else { return false };
        let index = usize::from(packet_id);
        self.counts[index] > 0 && self.hashes[index] == delivery.hash
    }

    /// Whether this is the last message again, through another subscription.
    ///
    /// A broker sends the two one after the other, and each filter has its own identifier.
    pub(super) fn is_copy(&self, delivery: Delivery) -> bool {
        let Some(original) = self.original else { return false };
        match (original.subscription, delivery.subscription) {
            (Some(first), Some(second)) => first != second && original.hash == delivery.hash,
            (None, _) | (_, None) => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delivery(payload: &str, packet_id: u16, subscription: Option<u32>) -> Delivery {
        Delivery::new("topic", payload.as_bytes(), Some(packet_id), subscription)
    }

    #[test]
    fn a_redelivery_has_the_same_id_and_content_and_is_recent() {
        let mut deduplicator = Deduplicator::default();
        deduplicator.add_original(delivery("a", 1, None));
        assert!(deduplicator.is_redelivery(delivery("a", 1, None)));
        assert!(!deduplicator.is_redelivery(delivery("b", 1, None)));
        assert!(!deduplicator.is_redelivery(delivery("a", 2, None)));

        for packet_id in (2..).take(MAX_REMEMBERED) {
            deduplicator.add_original(delivery("a", packet_id, None));
        }
        let restored = Deduplicator::restored(deduplicator.recent(), None);
        for deduplicator in [deduplicator, restored] {
            assert!(!deduplicator.is_redelivery(delivery("a", 1, None)));
            assert!(deduplicator.is_redelivery(delivery("a", 2, None)));
        }
    }

    #[test]
    fn a_copy_follows_its_original_through_another_subscription() {
        let mut deduplicator = Deduplicator::default();
        deduplicator.add_original(delivery("a", 1, Some(7)));
        assert!(deduplicator.is_copy(delivery("a", 2, Some(8))));
        assert!(!deduplicator.is_copy(delivery("a", 2, Some(7))));
        assert!(!deduplicator.is_copy(delivery("a", 2, None)));
        assert!(!deduplicator.is_copy(delivery("b", 2, Some(8))));

        deduplicator.add_final(delivery("a", 2, Some(8)));
        assert!(!deduplicator.is_copy(delivery("a", 3, Some(7))));
    }
}

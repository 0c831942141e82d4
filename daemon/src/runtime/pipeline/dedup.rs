//! Knows a message when it comes a second time: repeated because our acknowledgement was lost, or
//! copied because an old and a new filter both match it during a reload.

use std::collections::VecDeque;

use knomes_store::Delivery;

/// Twice what a broker may send ahead, and half of all packet ids, so none here has been used since.
const REMEMBERED: usize = 32_768;

pub(crate) struct Deliveries {
    latest: VecDeque<Delivery>,
    /// By packet id: the hash, and how many of `latest` have that id.
    by_id: Vec<(u64, u16)>,
    /// The last message, if a copy of it may follow.
    pub original: Option<Delivery>,
}

impl Deliveries {
    pub(crate) fn new(latest: Vec<Delivery>, original: Option<Delivery>) -> Deliveries {
        let mut deliveries =
            Deliveries { latest: VecDeque::new(), by_id: vec![(0, 0); 1 << 16], original };
        latest.into_iter().for_each(|delivery| deliveries.remember(delivery));
        deliveries
    }

    pub(crate) fn add(&mut self, delivery: Delivery, is_original: bool) {
        self.original = is_original.then_some(delivery);
        self.remember(delivery);
    }

    fn remember(&mut self, delivery: Delivery) {
        let Some(packet_id) = delivery.packet_id else { return };
        if self.latest.len() == REMEMBERED
            && let Some(oldest) = self.latest.pop_front().and_then(|oldest| oldest.packet_id)
        {
            self.by_id[usize::from(oldest)].1 -= 1;
        }
        let (hash, count) = &mut self.by_id[usize::from(packet_id)];
        (*hash, *count) = (delivery.hash, *count + 1);
        self.latest.push_back(delivery);
    }

    pub(crate) fn has_had(&self, delivery: Delivery) -> bool {
        delivery.packet_id.is_some_and(
            |id| matches!(self.by_id[usize::from(id)], (hash, 1..) if hash == delivery.hash),
        )
    }

    /// A broker sends the two copies one after the other, and each filter has its own identifier.
    pub(crate) fn is_copy(&self, delivery: Delivery) -> bool {
        self.original.is_some_and(|original| {
            original.hash == delivery.hash
                && original.subscription.zip(delivery.subscription).is_some_and(|(a, b)| a != b)
        })
    }

    pub(crate) fn to_vec(&self) -> Vec<Delivery> {
        self.latest.iter().copied().collect()
    }
}

//! Lee's protocol: query messages go down the activation tree, and a reply comes back for each.

use super::machine::Costs;
use super::simulator::{Envelope, Service, Work};
use crate::solve::{Activation, ActivationId};

/// Sizes after Lee's message grammar (figure 32), set to give his mean of 8.5 bytes for a plain
/// chain, and 16 with one clause under way.
pub(super) const HEADER_BYTES: u32 = 5;
const QUERY_FRAME_BYTES: u32 = 7;
const CLAUSE_FRAME_BYTES: u32 = 15;
const BINDING_BYTES: u32 = 2;

pub(super) enum Payload {
    Query(ActivationId),
    /// To this activation, with this many bindings.
    Reply(ActivationId, u32),
}

pub(super) struct Written<'a> {
    costs: &'a Costs,
    activations: &'a [Activation],
    /// These are all by activation.
    stations: Vec<usize>,
    children: Vec<Vec<ActivationId>>,
    replies: Vec<usize>,
    bindings: Vec<u32>,
}

impl<'a> Written<'a> {
    pub(super) fn new(
        costs: &'a Costs,
        activations: &'a [Activation],
        stations: Vec<usize>,
    ) -> Self {
        let mut children = vec![Vec::new(); activations.len()];
        for (place, activation) in (0..).zip(activations).skip(1) {
            children[activation.parent as usize].push(place);
        }
        let bindings = activations.iter().map(|it| it.succeeds.into()).collect();
        Written {
            costs,
            activations,
            stations,
            replies: vec![0; children.len()],
            children,
            bindings,
        }
    }

    fn query(&self, place: ActivationId) -> Envelope<Payload> {
        let clauses = self.activations[place as usize].frames - 1;
        let bytes = HEADER_BYTES + QUERY_FRAME_BYTES + CLAUSE_FRAME_BYTES * clauses;
        Envelope::message(self.stations[place as usize], bytes, Payload::Query(place))
    }
}

impl Work for Written<'_> {
    type Payload = Payload;

    fn serve(&mut self, _: usize, parcel: Payload, service: &mut Service<Payload>) {
        let (Payload::Query(place) | Payload::Reply(place, _)) = parcel;
        let (at, costs) = (place as usize, self.costs);
        let Activation { parent, frames, matches, invocations, .. } = self.activations[at];
        service.micros = costs.message.0;
        if let Payload::Reply(_, bindings) = parcel {
            self.replies[at] += 1;
            self.bindings[at] += bindings;
        } else {
            // The vertex binds itself in each frame, and then matches its edges.
            service.micros += costs.matching.0 * f64::from(frames + matches)
                + costs.invocation.0 * f64::from(invocations);
            service.inferences = u64::from(at > 0) + u64::from(invocations);
            service.sent.extend(self.children[at].iter().map(|child| self.query(*child)));
        }
        if at > 0 && self.replies[at] == self.children[at].len() {
            let (to, bindings) = (self.stations[parent as usize], self.bindings[at]);
            let bytes = HEADER_BYTES + BINDING_BYTES * bindings;
            service.sent.push(Envelope::message(to, bytes, Payload::Reply(parent, bindings)));
        }
    }
}

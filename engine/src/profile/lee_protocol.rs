//! Trace-driven simulation of the message protocol of Lee (1988): query messages go down the
//! activation tree, and one reply comes back for each.

use foldhash::HashMap;
use knomes_rules::Term;

use super::machine::{Costs, Machine};
use super::simulator::{Envelope, Service, Simulator, WorkloadModel};
use super::timing::{COORDINATOR_STATION, Hot, Timing, hottest};
use crate::query::graph::{Graph, Terms};
use crate::solve::{Activation, ActivationId};

// These sizes follow Lee's message grammar (figure 32). They give his means of 8.5 bytes for a
// plain chain, and of 16 bytes with one clause in progress.
pub(super) const HEADER_BYTES: u32 = 5;
const QUERY_FRAME_BYTES: u32 = 7;
const CLAUSE_FRAME_BYTES: u32 = 15;
const BINDING_BYTES: u32 = 2;

/// The activation of the query itself.
const ROOT: ActivationId = 0;

enum LeePayload {
    Query(ActivationId),
    Reply { to: ActivationId, bindings: u32 },
}

/// The state of one activation in the simulation.
struct ActivationState {
    station: usize,
    children: Vec<ActivationId>,
    /// How many of the children have replied.
    replies: usize,
    /// The number of bindings that its own reply will carry.
    bindings: u32,
}

struct LeeModel<'a> {
    costs: &'a Costs,
    activations: &'a [Activation],
    states: Vec<ActivationState>,
}

/// Times a traced query on the machine, with one PE for each shard of the graph.
pub(super) fn simulate(activations: &[Activation], graph: &Graph, machine: &Machine) -> Timing {
    let terms = Terms::new(&graph.dictionary);
    let pes = graph.placement.shards;
    let coordinator = pes;
    let mut states = Vec::with_capacity(activations.len());
    for activation in activations {
        let station = match &activation.vertex {
            Some(vertex) => graph.placement.shard_of(terms.cell(vertex)),
            None => coordinator,
        };
        let bindings = u32::from(activation.succeeds);
        states.push(ActivationState { station, children: Vec::new(), replies: 0, bindings });
    }
    for (id, activation) in (0..).zip(activations) {
        if id != ROOT {
            states[activation.parent as usize].children.push(id);
        }
    }
    let model = LeeModel { costs: &machine.costs, activations, states };
    let mut simulator = Simulator::new(machine, pes, &[COORDINATOR_STATION], model);
    simulator.inject(0.0, coordinator, LeePayload::Query(ROOT));
    Timing { hottest_vertices: hottest_vertices(activations), ..simulator.run_to_end() }
}

/// Each activation is one message to its own vertex, and one reply to its parent's vertex.
fn hottest_vertices(activations: &[Activation]) -> Vec<Hot> {
    let mut visits = HashMap::<&Term, u64>::default();
    for activation in activations {
        let parent = &activations[activation.parent as usize];
        for vertex in activation.vertex.iter().chain(&parent.vertex) {
            *visits.entry(vertex).or_default() += 1;
        }
    }
    hottest(visits, Term::to_string)
}

impl LeeModel<'_> {
    fn query_message(&self, id: ActivationId) -> Envelope<LeePayload> {
        let clauses = self.activations[id as usize].frames - 1;
        let bytes = HEADER_BYTES + QUERY_FRAME_BYTES + CLAUSE_FRAME_BYTES * clauses;
        Envelope::message(self.states[id as usize].station, bytes, LeePayload::Query(id))
    }

    /// The vertex binds itself in each frame, matches its edges, and queries its children.
    fn handle_query(&self, id: ActivationId, service: &mut Service<LeePayload>) {
        let Activation { frames, matches, invocations, .. } = self.activations[id as usize];
        service.micros += self.costs.matching.0 * f64::from(frames + matches)
            + self.costs.invocation.0 * f64::from(invocations);
        service.inferences = u64::from(id != ROOT) + u64::from(invocations);
        for child in &self.states[id as usize].children {
            service.sent.push(self.query_message(*child));
        }
    }

    /// Replies to the activation's parent, if all its children have replied.
    fn reply_if_complete(&self, id: ActivationId, service: &mut Service<LeePayload>) {
        let state = &self.states[id as usize];
        if id == ROOT || state.replies != state.children.len() {
            return;
        }
        let parent = self.activations[id as usize].parent;
        let bytes = HEADER_BYTES + BINDING_BYTES * state.bindings;
        let reply = LeePayload::Reply { to: parent, bindings: state.bindings };
        service.sent.push(Envelope::message(self.states[parent as usize].station, bytes, reply));
    }
}

impl WorkloadModel for LeeModel<'_> {
    type Payload = LeePayload;

    fn serve(&mut self, _: usize, payload: LeePayload, service: &mut Service<LeePayload>) {
        service.micros = self.costs.message.0;
        match payload {
            LeePayload::Query(id) => {
                self.handle_query(id, service);
                self.reply_if_complete(id, service);
            }
            LeePayload::Reply { to, bindings } => {
                let state = &mut self.states[to as usize];
                state.replies += 1;
                state.bindings += bindings;
                self.reply_if_complete(to, service);
            }
        }
    }
}

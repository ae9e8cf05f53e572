//! What a run tells a simulation, and asks of it. A run outside one has no actors.

use std::sync::Arc;

use super::clock::Due;
use super::{Cast, Placement, RunState, Scope};
use crate::protocol::ProcessId;
use crate::simulation::{Actor, Actors, World};
use crate::sizes::Sizes;

impl RunState {
    /// Its waits are on record, so that a hang can be explained.
    #[cold]
    pub(super) fn simulated(
        world: Arc<World>,
        sizes: Sizes,
        placement: Placement,
        due: Option<Due>,
    ) -> Arc<Self> {
        let run = Self::build(sizes, placement, Scope::Whole { due, is_watched: true });
        run.actors.get_or_init(|| Actors::new(world, &run));
        run
    }

    pub(crate) fn simulate_as_part(self: &Arc<Self>, outer: &Self, cast: &Cast) {
        if let Some(actors) = outer.actors.get() {
            self.actors.get_or_init(|| actors.of_part(outer, self, cast));
        }
    }

    #[inline]
    pub(crate) fn is_simulated(&self) -> bool {
        self.actors.get().is_some()
    }

    #[inline]
    pub(crate) fn actor(&self, process: ProcessId) -> Option<Arc<Actor>> {
        Some(self.actors.get()?.get(self, process))
    }

    /// Follows the end of `process`.
    pub(super) fn record_end(&self, process: ProcessId) {
        if let Some(ledger) = self.ledger.as_ref().filter(|_| self.has_failed(process)) {
            ledger.add_failure(self, process);
        }
        if let Some((actor, ending)) = self.actor(process).zip(self.ending(process)) {
            actor.end(ending, self.cause(process));
        }
    }

    /// Stops `process` if it has lost a link, and returns whether it has. The check says nothing of
    /// what such a process runs into.
    pub(super) fn stop_if_doomed(&self, process: ProcessId) -> bool {
        self.actor(process).is_some_and(|actor| actor.hasten_death())
    }

    pub(crate) fn record_close(&self, process: ProcessId, peer: ProcessId, site: u32) {
        if let Some((actor, peer)) = self.actor(process).zip(self.actor(peer)) {
            actor.record_close(&peer, site);
        }
    }

    pub(crate) fn record_end_seen(&self, by: ProcessId, of: ProcessId, failed: bool, site: u32) {
        if let Some((actor, peer)) = self.actor(by).zip(self.actor(of)) {
            actor.record_end_of(&peer, failed, site);
        }
    }
}

//! Notices when nothing is left of a run but services that have nothing to do.
//!
//! Without races a service waits for one peer, and ends once that peer has. With them, services can
//! listen to each other, or to an event, long after everyone else has gone. So a service *rests*
//! while it waits for nothing but messages, the ends of peers, and events, and the run stops when
//! every process rests or has ended. A timer or a send arm keeps a service awake.

mod count;

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

pub(super) use self::count::Rest;
use super::RunState;
use crate::protocol::ProcessId;

impl RunState {
    #[inline]
    pub(super) fn rest(&self) -> Option<&Rest> {
        self.races.as_ref()?.rest.as_ref()
    }

    /// The count, once only services are left.
    #[inline]
    pub(super) fn counted_rest(&self) -> Option<&Rest> {
        self.rest().filter(|rest| rest.is_counting())
    }

    /// Wakes `process` for a message, which ends its rest.
    #[inline]
    pub(crate) fn rouse(&self, process: ProcessId) {
        if let Some(rest) = self.counted_rest() {
            rest.rouse(process.index());
        }
        self.wake(process);
    }

    fn rouse_neighbours(&self, process: ProcessId, rest: &Rest) {
        self.for_each_neighbour(process, |neighbour| {
            if !self.has_ended(neighbour) {
                rest.rouse(neighbour.index());
                self.wake(neighbour);
            }
        });
    }

    /// Follows the end of `process`, and stops the run if all others rest.
    #[inline(never)]
    pub(super) fn end_among_resting(&self, process: ProcessId, rest: &Rest) {
        self.rouse_neighbours(process, rest);
        let is_worker = !self.definition(process).service || self.is_gate(process);
        if is_worker && rest.remove_worker() {
            // Pairs with the fence in `register`: we see a service's waker, or it sees the count.
            fence(SeqCst);
            let services = self.processes().filter(|&other| !self.has_ended(other));
            services.for_each(|service| self.wake(service));
        }
        if rest.leave() {
            self.stop();
        }
    }

    /// Follows the record of a wait, and stops the run if all its processes now rest.
    #[inline(never)]
    pub(super) fn rest_if_idle(&self, process: ProcessId, rest: &Rest) {
        if self.is_resting(process) && !self.has_ended(process) && rest.rest(process.index()) {
            self.stop();
        }
    }

    /// Comes before a poll of `process`, which an event may have woken.
    #[inline(never)]
    pub(super) fn end_rest(&self, process: ProcessId, rest: &Rest) {
        if self.has_ended(process) {
            return;
        } else if rest.join(process.index()) {
            self.rouse_neighbours(process, rest);
        }
        if !rest.resume(process.index()) {
            self.stop();
        }
    }
}

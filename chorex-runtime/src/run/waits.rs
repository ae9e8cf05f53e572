//! Which communication each process waits at, and for which peer.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::RunState;
use crate::error::Waiting;
use crate::protocol::ProcessId;

const NOT_WAITING: u64 = u64::MAX;

/// The site in the high half and the peer in the low half, until the process is polled again.
#[derive(Debug)]
pub(super) struct Entry(AtomicU64);

impl Default for Entry {
    fn default() -> Self {
        Self(AtomicU64::new(NOT_WAITING))
    }
}

impl RunState {
    #[inline]
    pub(crate) fn set_waiting(&self, process: ProcessId, site: u32, peer: ProcessId) {
        if self.tracks_waits {
            self.process(process).wait.0.store(u64::from(site) << 32 | u64::from(peer.0), Relaxed);
        }
    }

    #[inline]
    pub(super) fn clear_waiting(&self, process: ProcessId) {
        self.process(process).wait.0.store(NOT_WAITING, Relaxed);
    }

    /// Whether `process` is known to wait for a peer, and not for a future of the user's.
    #[inline]
    pub(crate) fn is_waiting(&self, process: ProcessId) -> bool {
        self.process(process).wait.0.load(Relaxed) != NOT_WAITING
    }

    pub(super) fn waiting(&self, process: ProcessId) -> Option<Waiting> {
        let word = self.process(process).wait.0.load(Relaxed);
        (word != NOT_WAITING)
            .then(|| self.describe_wait(process, (word >> 32) as u32, ProcessId(word as u32)))
    }

    pub(super) fn describe_wait(&self, process: ProcessId, site: u32, peer: ProcessId) -> Waiting {
        Waiting::new(self.name(process), self.name(peer), self.protocol.site(site))
    }
}

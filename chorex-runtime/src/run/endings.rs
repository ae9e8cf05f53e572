//! What is left when a process ends in a protocol with races: the cause if it failed, and the bells
//! of those who watch its family.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

use super::RunState;
use super::panics::{QuietDrop, drop_quietly};
use crate::bell::Bell;
use crate::error::Error;
use crate::identity::Identity;
use crate::lock::lock;
use crate::protocol::ProcessId;

#[derive(Debug, Default)]
pub(super) struct Entry(Mutex<Record>);

#[derive(Debug, Default)]
struct Record {
    bells: Vec<Bell>,
    cause: Option<QuietDrop<Error>>,
    identity: Option<Box<Identity>>,
}

impl RunState {
    /// The entry of `process`, if it was ever written.
    #[inline]
    fn ending_record(&self, process: ProcessId) -> Option<&Mutex<Record>> {
        self.races.as_ref()?.endings.peek(process.index()).map(|entry| &entry.0)
    }

    fn update_record(&self, process: ProcessId, update: impl FnOnce(&mut Record)) {
        let races = self.races.as_ref().expect("failures and watched families count as races");
        update(&mut lock(&races.endings[process.index()].0));
    }

    /// Has `bell` rung when `process` ends. The caller must then look whether it has already.
    pub(crate) fn watch_end(&self, process: ProcessId, bell: Bell) {
        self.update_record(process, |Record { bells, .. }| {
            if bells.len() == bells.capacity() {
                // Members of an open family can watch too, and they come and go.
                bells.retain(|bell| bell.watcher().is_some());
                bells.reserve_exact(bells.len().max(1));
            }
            bells.push(bell);
        });
        // Pairs with the fence in `end`: it sees the record, or the caller sees the end.
        fence(SeqCst);
    }

    /// Tells those who watch `process` that it has ended.
    #[inline(never)]
    pub(super) fn ring_bells(&self, process: ProcessId) {
        let Some(record) = self.ending_record(process) else { return };
        let bells = std::mem::take(&mut lock(record).bells);
        for bell in bells {
            let Some(watcher) = bell.watcher() else { continue };
            bell.ring();
            if let Some(rest) = self.rest() {
                rest.rouse(watcher.index());
            }
            self.wake(watcher);
        }
    }

    /// Records why `process` failed, unless it has failed before.
    pub(crate) fn set_cause(&self, process: ProcessId, cause: Error) {
        let mut cause = Some(QuietDrop(Some(cause)));
        self.update_record(process, |record| {
            record.cause = record.cause.take().or_else(|| cause.take());
        });
    }

    /// Why `process` failed, if it may fail and did.
    pub(crate) fn cause(&self, process: ProcessId) -> Option<Error> {
        lock(self.ending_record(process)?).cause.as_ref()?.0.clone()
    }

    /// Keeps the identity of a member whose connection is gone.
    pub(crate) fn set_identity(&self, process: ProcessId, identity: Identity) {
        self.update_record(process, |record| record.identity = Some(Box::new(identity)));
    }

    pub(crate) fn identity(&self, process: ProcessId) -> Identity {
        let record = self.ending_record(process);
        record.and_then(|record| lock(record).identity.as_deref().cloned()).unwrap_or_default()
    }

    /// Frees the record of a member whose id will be used again.
    pub(super) fn forget_ending(&self, process: ProcessId) {
        let record = self.ending_record(process).map(|record| std::mem::take(&mut *lock(record)));
        drop_quietly(record);
    }
}

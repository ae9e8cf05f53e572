//! How a process learns which members of a family have news, without looking at the others.
//!
//! Each member has a [`Bell`] on the process's [`Board`]. The bell rings when a message finds the
//! member's link parked, and when the member ends. Whoever rings it then wakes the process, so a
//! process that has just missed the news is polled again.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, PoisonError};
#[cfg(not(all(test, chorex_loom)))]
use std::sync::{Mutex, atomic::AtomicBool};
use std::task::Wake;

#[cfg(all(test, chorex_loom))]
use loom::sync::{Mutex, atomic::AtomicBool};

use crate::protocol::ProcessId;

/// The bells that have rung for one process and one family.
#[derive(Debug)]
pub(crate) struct Board {
    watcher: ProcessId,
    /// Spares the watcher the lock.
    has_news: AtomicBool,
    is_abandoned: AtomicBool,
    rung: Mutex<Rung>,
}

#[derive(Debug, Default)]
struct Rung {
    slots: Vec<u32>,
    /// By slot. It keeps the list short when the watcher never reads it.
    is_listed: Vec<bool>,
}

/// Stands for one member on a board.
#[derive(Clone, Debug)]
pub(crate) struct Bell {
    board: Arc<Board>,
    slot: u32,
}

impl Board {
    pub(crate) fn new(watcher: ProcessId) -> Arc<Self> {
        let (has_news, is_abandoned, rung) = Default::default();
        Arc::new(Self { watcher, has_news, is_abandoned, rung })
    }

    pub(crate) fn bell(self: &Arc<Self>, slot: u32) -> Bell {
        Bell { board: self.clone(), slot }
    }

    #[inline]
    pub(crate) fn has_news(&self) -> bool {
        self.has_news.load(Acquire)
    }

    /// Fills `slots`, which is empty, with those that have rung since the last call, oldest first.
    pub(crate) fn take_news(&self, slots: &mut Vec<u32>) {
        let mut rung = self.rung.lock().unwrap_or_else(PoisonError::into_inner);
        self.has_news.store(false, Relaxed);
        std::mem::swap(slots, &mut rung.slots);
        slots.iter().for_each(|&slot| rung.is_listed[slot as usize] = false);
    }

    /// Says that the watcher will not look again.
    pub(crate) fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }
}

impl Bell {
    /// The caller must then wake the watcher.
    pub(crate) fn ring(&self) {
        let mut rung = self.board.rung.lock().unwrap_or_else(PoisonError::into_inner);
        let slot = self.slot as usize;
        if rung.is_listed.len() <= slot {
            rung.is_listed.resize(slot + 1, false);
        }
        if !std::mem::replace(&mut rung.is_listed[slot], true) {
            rung.slots.push(self.slot);
            self.board.has_news.store(true, Release);
        }
    }

    /// The process that listens for this bell, if it still does.
    pub(crate) fn watcher(&self) -> Option<ProcessId> {
        (!self.board.is_abandoned.load(Relaxed)).then_some(self.board.watcher)
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.ring();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.ring();
    }
}

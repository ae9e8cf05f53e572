//! Lets a task that serves many futures poll only those that were woken.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};

use crate::lock::lock;

/// Makes numbered wakers, and lists those that were used. Any thread may use one.
#[derive(Debug, Default)]
pub(crate) struct WakeList {
    /// By number.
    members: Vec<Option<Arc<Member>>>,
    woken: Arc<Mutex<Woken>>,
}

#[derive(Debug, Default)]
struct Woken {
    numbers: Vec<usize>,
    /// The waker of the task, until the next member to be woken uses it.
    task: Option<Waker>,
}

#[derive(Debug)]
struct Member {
    number: usize,
    is_listed: AtomicBool,
    woken: Arc<Mutex<Woken>>,
}

impl Wake for Member {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.is_listed.swap(true, AcqRel) {
            return;
        }
        let mut woken = lock(&self.woken);
        woken.numbers.push(self.number);
        if let Some(task) = woken.task.take() {
            drop(woken);
            task.wake();
        }
    }
}

impl WakeList {
    /// The waker with the given number.
    pub(crate) fn waker(&mut self, number: usize) -> Waker {
        self.members.resize(self.members.len().max(number + 1), None);
        let member = self.members[number].get_or_insert_with(|| {
            Arc::new(Member { number, is_listed: false.into(), woken: self.woken.clone() })
        });
        member.clone().into()
    }

    /// One more than the highest number that has a waker.
    #[cfg(feature = "wire")]
    pub(crate) fn len(&self) -> usize {
        self.members.len()
    }

    /// Forgets the wakers from number `len` on. Using one of them then has at most a stray effect.
    #[cfg(feature = "wire")]
    pub(crate) fn truncate(&mut self, len: usize) {
        self.members.truncate(len);
        self.members.shrink_to_fit();
        lock(&self.woken).numbers.shrink_to_fit();
    }

    /// Visits the numbers that were woken since the last call, in that order. The next wake-up
    /// also wakes `task`, if there is one. `visit` must not use a waker of this list.
    pub(crate) fn drain(&self, task: Option<&Waker>, mut visit: impl FnMut(usize)) {
        let mut woken = lock(&self.woken);
        if let Some(task) = task {
            woken.task.get_or_insert_with(|| task.clone()).clone_from(task);
        }
        for member in woken.numbers.drain(..).flat_map(|number| self.members.get(number)?.as_ref())
        {
            // A swap, so that this thread sees the work of a waker that found the flag set.
            member.is_listed.swap(false, AcqRel);
            visit(member.number);
        }
    }
}

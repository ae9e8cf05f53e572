//! Starts the background task of each session whose run lasts for more than a few milliseconds.
//!
//! A task and a timer for each would be a quarter of the cost of a short run. So one task watches
//! all sessions that begin on a thread, for as long as there are any. A session that is used again
//! and again stays on its list.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::{Handle, Id};

use super::session::Watched;
use crate::lock::lock;
use crate::run::clock::sleep;

/// The time between two looks. A run that is seen twice gets its task, in time for a heartbeat
/// within the shortest silence timeout.
const PERIOD: Duration = Duration::from_millis(3);

thread_local! {
    static WATCHER: RefCell<Option<(Id, Weak<Newcomers>)>> = const { RefCell::new(None) };
}

/// The sessions that the task has yet to see, until it ends.
type Newcomers = Mutex<Option<Vec<Watched>>>;

pub(super) fn watch(session: Watched, runtime: &Handle) {
    let watcher = WATCHER
        .with_borrow(|watcher| watcher.as_ref().filter(|(id, _)| *id == runtime.id())?.1.upgrade());
    if let Some(newcomers) = &watcher
        && let Some(newcomers) = &mut *lock(newcomers)
    {
        if newcomers.len() == newcomers.capacity() {
            // The task gets no turn while runs fail at once, each in a `block_on` of its own.
            newcomers.retain(|listed| !listed.is_finished());
            newcomers.reserve(newcomers.len());
        }
        return newcomers.push(session);
    }
    // Made here, so that it is the run that panics if its runtime has no timers.
    let timer = sleep(PERIOD);
    let newcomers = Arc::new(Mutex::new(Some(vec![session])));
    WATCHER.set(Some((runtime.id(), Arc::downgrade(&newcomers))));
    runtime.spawn(keep_watch(newcomers, timer));
}

async fn keep_watch(newcomers: Arc<Newcomers>, first_timer: impl Future) {
    let mut sessions = Vec::new();
    first_timer.await;
    loop {
        let new = lock(&newcomers).replace(Vec::new());
        sessions.extend(new.into_iter().flatten());
        sessions.retain_mut(Watched::look);
        if sessions.is_empty() && lock(&newcomers).take_if(|new| new.is_empty()).is_some() {
            return;
        }
        sleep(PERIOD).await;
    }
}

//! Starts the background task of each session that lasts for more than a few milliseconds.
//!
//! A task and a timer for each would be a quarter of the cost of a short run. So the sessions that
//! begin on one thread at about the same time share a batch, and one task comes back for those that
//! are still in it.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::{Handle, Id};

use super::session::Shared;
use crate::lock::lock;
use crate::run::clock::sleep;

/// A batch takes sessions for this long, and is looked at as much later. Both together leave time
/// for a heartbeat within the shortest silence timeout.
const WAIT: Duration = Duration::from_millis(3);

thread_local! {
    static NEWEST: RefCell<Option<(Id, Weak<Batch>)>> = const { RefCell::new(None) };
}

type Batch = Mutex<Sessions>;

#[derive(Default)]
struct Sessions {
    all: Vec<Option<Arc<Shared>>>,
    is_closed: bool,
}

/// The place of a session in its batch.
pub(super) struct Young(Weak<Batch>, usize);

impl Young {
    pub(super) fn add(session: &Arc<Shared>, runtime: &Handle) -> Self {
        let newest = NEWEST.with_borrow(|newest| {
            newest.as_ref().filter(|(id, _)| *id == runtime.id())?.1.upgrade()
        });
        if let Some(batch) = &newest
            && let Sessions { all, is_closed: false } = &mut *lock(batch)
        {
            all.push(Some(session.clone()));
            return Self(Arc::downgrade(batch), all.len() - 1);
        }
        // Made here, so that it is the run that panics if its runtime has no timers.
        let (timer, all) = (sleep(WAIT), vec![Some(session.clone())]);
        let batch = Arc::new(Mutex::new(Sessions { all, is_closed: false }));
        NEWEST.set(Some((runtime.id(), Arc::downgrade(&batch))));
        let place = Self(Arc::downgrade(&batch), 0);
        runtime.spawn(come_back(batch, timer));
        place
    }

    /// Says that the session has ended, and needs no task.
    pub(super) fn remove(&self) {
        self.0.upgrade().and_then(|batch| lock(&batch).all.get_mut(self.1)?.take());
    }
}

async fn come_back(batch: Arc<Batch>, timer: impl Future) {
    timer.await;
    lock(&batch).is_closed = true;
    sleep(WAIT).await;
    let all = std::mem::take(&mut lock(&batch).all);
    all.into_iter().flatten().for_each(Shared::start_background);
}

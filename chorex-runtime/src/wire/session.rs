//! The peers of one process, shared between its run and a task that keeps the connections alive.
//!
//! The run's own task does the reading and writing, so a message costs no hand-over between tasks.
//! A background task acts only on a timer: it sends heartbeats while the run is not being polled.
//! After the run it delivers what is left: the abort of a run that was dropped, or the last
//! messages to a slow peer that may fail.
//!
//! A session whose run has ended well and left nothing behind can be used for another.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use tokio::runtime::{Handle, Id};
use tokio::sync::Notify;
use tokio::task::AbortHandle;

use super::neighbour::{Me, Neighbour};
use super::peer::{LINGER, SHORTEST_PERIOD, heartbeat_period};
use super::peers::{Peers, Writer};
use super::young;
use crate::error::{Error, ErrorKind};
use crate::lock::{QuickGuard, QuickLock};
use crate::run::clock::{Instant, timeout, timeout_at};

pub(crate) struct Session(Arc<Shared>);

struct Shared(QuickLock<Peers>);

/// Who looks after the peers.
#[derive(Default)]
pub(super) struct Tasks {
    stage: Stage,
    /// How many runs the session has had.
    runs: u64,
    /// The runtime on which `young` watches the session, and the run with which that began.
    watch: Option<(Id, u64)>,
    background: Option<Background>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    /// There is no run, and nothing is left of one.
    #[default]
    Idle,
    Running,
    /// The run has its result.
    Concluded,
    /// The run is gone, and has left something to deliver.
    Abandoned,
}

struct Background {
    task: AbortHandle,
    /// Tells it that a tick is due sooner, or that the run is gone.
    changed: Arc<Notify>,
    /// The tick that it waits for, once it waits.
    planned_tick: Option<Instant>,
}

impl Tasks {
    fn has_run(&self) -> bool {
        matches!(self.stage, Stage::Running | Stage::Concluded)
    }
}

impl Session {
    pub(crate) fn new(
        me: Arc<Me>,
        neighbours: impl ExactSizeIterator<Item = Arc<Neighbour>>,
    ) -> Self {
        Self(Arc::new(Shared(QuickLock::new(Peers::new(me, neighbours)))))
    }

    /// Starts a run.
    pub(crate) fn begin(&self, runtime: &Handle) {
        let mut peers = self.peers();
        let Tasks { stage, runs, watch, .. } = &mut peers.tasks;
        (*stage, *runs) = (Stage::Running, *runs + 1);
        if watch.is_none_or(|(watched_on, _)| watched_on != runtime.id()) {
            let since = watch.insert((runtime.id(), *runs)).1;
            drop(peers);
            young::watch(Watched { session: self.0.clone(), since, seen: None }, runtime);
        }
    }

    #[inline]
    pub(crate) fn peers(&self) -> QuickGuard<'_, Peers> {
        self.0.0.lock()
    }

    /// Gives the peers some time to take the news of a failure, and returns that.
    pub(crate) async fn report_failure(&self) -> Result<(), Error> {
        self.0.linger(LINGER).await;
        self.peers().conclude()
    }

    /// Makes it as good as new after a run, if it can.
    pub(crate) fn renew(&self) -> Option<()> {
        let mut peers = self.peers();
        if peers.counts().unclosed > 0 || peers.tasks.background.is_some() {
            return None;
        }
        peers.tasks.stage = Stage::Idle;
        peers.renew()
    }
}

impl Peers {
    /// Sends what is due, in the task of the run.
    #[inline]
    pub(crate) fn send(&mut self) {
        self.write(Writer::Run);
        if let Some(due) = self.take_earlier_tick()
            && let Some(background) = &self.tasks.background
            && background.planned_tick.is_some_and(|planned| due < planned)
        {
            background.changed.notify_one();
        }
    }

    /// Returns the result of the run.
    pub(crate) fn conclude(&mut self) -> Result<(), Error> {
        self.tasks.stage = Stage::Concluded;
        self.close()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let mut peers = self.peers();
        if peers.tasks.stage == Stage::Running {
            let name = peers.me.name.to_string();
            peers.fail(Error::blame(ErrorKind::Cancelled, name, "was cancelled"));
            // The program may be about to exit, so the abort is not left to the background task.
            peers.write(Writer::Run);
        }
        let is_done = peers.tasks.stage == Stage::Idle || peers.counts().unclosed == 0;
        peers.tasks.stage = if is_done { Stage::Idle } else { Stage::Abandoned };
        peers.task = Waker::noop().clone();
        match &peers.tasks.background {
            Some(background) if is_done => background.task.abort(),
            Some(background) => background.changed.notify_one(),
            None => {}
        }
    }
}

/// A session on the list of `young`.
pub(super) struct Watched {
    session: Arc<Shared>,
    /// The run with which it came onto this list. It may have moved on to another list since.
    since: u64,
    /// The run that it had at the last look.
    seen: Option<u64>,
}

impl Watched {
    /// Starts the background task if the run is the one that was seen last time. Returns whether
    /// to look again. It polls no connection, since a panic there would end the watch for all.
    pub(super) fn look(&mut self) -> bool {
        let mut peers = self.session.0.lock();
        let Tasks { stage, runs, watch, background } = &mut peers.tasks;
        if watch.is_none_or(|(_, since)| since != self.since) {
            return false;
        } else if *stage != Stage::Idle && self.seen.replace(*runs) != Some(*runs) {
            return true;
        }
        *watch = None;
        if *stage != Stage::Idle {
            let changed = Arc::new(Notify::new());
            let task = tokio::spawn(send_heartbeats(self.session.clone(), changed.clone()));
            *background =
                Some(Background { task: task.abort_handle(), changed, planned_tick: None });
            peers.start_timing();
        }
        false
    }

    /// Whether nobody else has the session, and it has nothing to deliver.
    pub(super) fn is_finished(&self) -> bool {
        Arc::strong_count(&self.session) == 1 && self.session.0.lock().tasks.stage == Stage::Idle
    }
}

impl Shared {
    /// Gives the peers some time to take the last frames and close their connections.
    async fn linger(&self, limit: Duration) {
        let closed = poll_fn(|cx| {
            let mut peers = self.0.lock();
            peers.read(cx.waker());
            peers.write(Writer::Run);
            if peers.counts().unclosed == 0 { Poll::Ready(()) } else { Poll::Pending }
        });
        let _ = timeout(limit, closed).await;
    }

    /// When the background task should next act, unless the run is gone.
    fn plan_tick(&self) -> Option<Instant> {
        let (mut peers, now) = (self.0.lock(), Instant::now());
        // A peer that connects later seldom needs its first tick sooner than this.
        let idle = || now + heartbeat_period(peers.me.limits.silence_timeout);
        let due = peers.tasks.has_run().then(|| peers.next_tick().unwrap_or_else(idle))?;
        peers.tasks.background.as_mut()?.planned_tick = Some(due);
        // The ticks of thousands of peers are done in batches.
        Some(due.max(now + SHORTEST_PERIOD))
    }

    /// Returns whether more ticks are due.
    fn tick(&self, now: Instant) -> bool {
        let mut peers = self.0.lock();
        if !peers.tasks.has_run() {
            return false;
        }
        // What arrives later must still wake the run, and not this task.
        let run = peers.task.clone();
        peers.read(&run);
        let has_more = peers.tick(now);
        peers.write(Writer::Background);
        drop(peers);
        run.wake();
        has_more
    }
}

async fn send_heartbeats(shared: Arc<Shared>, changed: Arc<Notify>) {
    // This sends a hello that was held back, and wakes the run to set its timer.
    shared.tick(Instant::now());
    while let Some(due) = shared.plan_tick() {
        let _ = timeout_at(due, changed.notified()).await;
        let now = Instant::now();
        while shared.tick(now) {
            tokio::task::yield_now().await;
        }
    }
    let limit = {
        let peers = shared.0.lock();
        if peers.has_failed() { LINGER } else { peers.me.limits.silence_timeout }
    };
    shared.linger(limit).await;
}

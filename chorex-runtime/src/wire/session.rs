//! The peers of one process, shared between its run and a task that keeps the connections alive.
//!
//! The run's own task does the reading and writing, so a message costs no hand-over between tasks.
//! A background task acts only on a timer: it sends heartbeats while the run is not being polled.
//! After the run it delivers what is left: the abort of a run that was dropped, or the last
//! messages to a slow peer that may fail.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::task::coop::unconstrained;

use super::neighbour::{Me, Neighbour};
use super::peer::{LINGER, SHORTEST_PERIOD, heartbeat_period};
use super::peers::{Counts, Peers, Writer};
use super::young::Young;
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::run::clock::{Instant, timeout, timeout_at};

pub(crate) struct Session {
    shared: Arc<Shared>,
    young: Young,
    is_closed: bool,
}

pub(super) struct Shared {
    peers: Mutex<Peers>,
    /// Tells the background task that a tick is due sooner, or that the run is gone.
    changed: Notify,
}

/// Who looks after the peers.
pub(super) struct Tasks {
    /// The run, until it has ended or is dropped.
    run: Option<Waker>,
    background: Option<AbortHandle>,
    /// The tick that the background task waits for, once it waits.
    planned_tick: Option<Instant>,
}

impl Default for Tasks {
    fn default() -> Self {
        Self { run: Some(Waker::noop().clone()), background: None, planned_tick: None }
    }
}

impl Session {
    pub(crate) fn start(
        me: Arc<Me>,
        neighbours: impl ExactSizeIterator<Item = Arc<Neighbour>>,
        runtime: &Handle,
    ) -> Self {
        let peers = Peers::new(me, neighbours).into();
        let shared = Arc::new(Shared { peers, changed: Notify::new() });
        Self { young: Young::add(&shared, runtime), shared, is_closed: false }
    }

    pub(crate) fn peers(&self) -> MutexGuard<'_, Peers> {
        lock(&self.shared.peers)
    }

    /// Takes in what has arrived. Returns whether the run can go on.
    pub(crate) fn read(&self, cx: &mut Context<'_>) -> bool {
        let mut peers = self.peers();
        read(&mut peers, cx.waker());
        !peers.has_failed()
    }

    /// Sends what is due.
    pub(crate) fn write(&self) -> Counts {
        let mut peers = self.peers();
        without_budget(|| peers.write(Writer::Run));
        if let Some(due) = peers.take_earlier_tick()
            && peers.tasks.planned_tick.is_some_and(|planned| due < planned)
        {
            self.shared.changed.notify_one();
        }
        peers.counts()
    }

    /// Tells the peers of the failure, if there was one, and returns it.
    pub(crate) async fn close(&mut self) -> Result<(), Error> {
        if self.peers().has_failed() {
            self.shared.linger(LINGER).await;
        }
        self.is_closed = true;
        self.peers().close()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let mut peers = self.peers();
        if !self.is_closed {
            let name = peers.me.name.to_string();
            peers.fail(Error::blame(ErrorKind::Cancelled, name, "was cancelled"));
            // The program may be about to exit, so the abort is not left to the background task.
            without_budget(|| peers.write(Writer::Run));
        }
        peers.tasks.run = None;
        match (peers.counts().unclosed, &peers.tasks.background) {
            (0, Some(background)) => background.abort(),
            (0, None) => self.young.remove(),
            _ => self.shared.changed.notify_one(),
        }
    }
}

/// Reads for `task`, which is the run unless that is gone.
fn read(peers: &mut Peers, task: &Waker) {
    peers.tasks.run.iter_mut().for_each(|run| run.clone_from(task));
    without_budget(|| peers.read(task));
}

impl Shared {
    pub(super) fn start_background(self: Arc<Self>) {
        let mut peers = lock(&self.peers);
        peers.start_timing();
        peers.tasks.background = Some(tokio::spawn(send_heartbeats(self.clone())).abort_handle());
        drop(peers);
        // This sends a hello that was held back, and wakes the run, which has yet to set its timer.
        self.tick(Instant::now());
    }

    /// Gives the peers some time to take the last frames and close their connections.
    async fn linger(&self, limit: Duration) {
        let closed = poll_fn(|cx| {
            let mut peers = lock(&self.peers);
            read(&mut peers, cx.waker());
            without_budget(|| peers.write(Writer::Run));
            if peers.counts().unclosed == 0 { Poll::Ready(()) } else { Poll::Pending }
        });
        let _ = timeout(limit, closed).await;
    }

    /// When the background task should next act, unless the run is gone.
    fn plan_tick(&self) -> Option<Instant> {
        let (mut peers, now) = (lock(&self.peers), Instant::now());
        peers.tasks.run.as_ref()?;
        // A peer that connects later seldom needs its first tick sooner than this.
        let idle = || now + heartbeat_period(peers.me.limits.silence_timeout);
        let due = peers.next_tick().unwrap_or_else(idle);
        peers.tasks.planned_tick = Some(due);
        // The ticks of thousands of peers are done in batches.
        Some(due.max(now + SHORTEST_PERIOD))
    }

    /// Returns whether more ticks are due.
    fn tick(&self, now: Instant) -> bool {
        let mut peers = lock(&self.peers);
        let Some(run) = peers.tasks.run.clone() else { return false };
        let has_more = without_budget(|| {
            // What arrives later must still wake the run, and not this task.
            peers.read(&run);
            let has_more = peers.tick(now);
            peers.write(Writer::Background);
            has_more
        });
        drop(peers);
        run.wake();
        has_more
    }
}

/// Runs `work` outside tokio's budget, which the process may have used up. A `Peer` limits how much
/// it does at a time.
fn without_budget<T>(mut work: impl FnMut() -> T) -> T {
    let cx = &mut Context::from_waker(Waker::noop());
    match Pin::new(&mut unconstrained(poll_fn(|_| Poll::Ready(work())))).poll(cx) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the future is always ready"),
    }
}

async fn send_heartbeats(shared: Arc<Shared>) {
    while let Some(due) = shared.plan_tick() {
        let _ = timeout_at(due, shared.changed.notified()).await;
        let now = Instant::now();
        while shared.tick(now) {
            tokio::task::yield_now().await;
        }
    }
    let limit = {
        let peers = lock(&shared.peers);
        if peers.has_failed() { LINGER } else { peers.me.limits.silence_timeout }
    };
    shared.linger(limit).await;
}

//! The peers of one process, shared between its run and a task that keeps the connections alive.
//!
//! The run's own task does the reading and writing, so a message costs no hand-over between tasks.
//! A background task acts only on a timer: it sends heartbeats while the run is not being polled,
//! and delivers the abort of a run that was dropped.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::task::coop::unconstrained;

use super::peer::{Identity, Peer};
use super::peers::Peers;
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::run::clock::timeout;

/// How long a failed run waits for its peers to take its abort.
const LINGER: Duration = Duration::from_millis(500);
const HEARTBEATS_PER_TIMEOUT: u32 = 4;
const SHORTEST_PERIOD: Duration = Duration::from_millis(5);

pub(crate) struct Session {
    shared: Arc<Shared>,
    background: AbortHandle,
    is_closed: bool,
}

struct Shared {
    peers: Mutex<Peers>,
    /// The waker of the run, until the run is dropped.
    run: Mutex<Option<Waker>>,
    /// Tells the background task that the period has changed, or that the run is gone.
    changed: Notify,
}

impl Session {
    pub(crate) fn start(me: Arc<Identity>, peers: Vec<Peer>, runtime: &Handle) -> Self {
        let (peers, run) = (Peers::new(me, peers).into(), Some(Waker::noop().clone()).into());
        let shared = Arc::new(Shared { peers, run, changed: Notify::new() });
        let background = runtime.spawn(send_heartbeats(shared.clone())).abort_handle();
        Self { shared, background, is_closed: false }
    }

    pub(crate) fn peers(&self) -> MutexGuard<'_, Peers> {
        lock(&self.shared.peers)
    }

    /// Takes in what has arrived. Returns whether the run can go on.
    pub(crate) fn read(&self, cx: &mut Context<'_>) -> bool {
        let mut peers = self.peers();
        let silence = peers.shortest_silence;
        self.shared.read(&mut peers, cx.waker());
        if peers.shortest_silence != silence {
            self.shared.changed.notify_one();
        }
        !peers.has_failed()
    }

    /// Sends what is due. Returns whether every connection has closed.
    pub(crate) fn write(&self) -> bool {
        without_budget(|| self.peers().write())
    }

    /// Tells the peers of the failure, if there was one, and returns it.
    pub(crate) async fn close(mut self) -> Result<(), Error> {
        if self.peers().has_failed() {
            self.shared.linger().await;
        }
        self.is_closed = true;
        self.peers().close()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.is_closed {
            return self.background.abort();
        }
        let mut peers = self.peers();
        let name = peers.me.name.clone();
        peers.fail(Error::blame(ErrorKind::Cancelled, name, "was cancelled"));
        // The program may be about to exit, so the abort is not left to the background task.
        without_budget(|| peers.write());
        *lock(&self.shared.run) = None;
        self.shared.changed.notify_one();
    }
}

impl Shared {
    /// Reads for `task`, which is the run unless that was dropped.
    fn read(&self, peers: &mut Peers, task: &Waker) {
        if let Some(run) = &mut *lock(&self.run) {
            run.clone_from(task);
        }
        without_budget(|| peers.read(task));
    }

    /// Gives the peers some time to take the abort and close their connections.
    async fn linger(&self) {
        let closed = poll_fn(|cx| {
            let mut peers = lock(&self.peers);
            self.read(&mut peers, cx.waker());
            if without_budget(|| peers.write()) { Poll::Ready(()) } else { Poll::Pending }
        });
        let _ = timeout(LINGER, closed).await;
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
    loop {
        let silence = lock(&shared.peers).shortest_silence;
        let period = (silence / HEARTBEATS_PER_TIMEOUT).max(SHORTEST_PERIOD);
        let has_passed = timeout(period, shared.changed.notified()).await.is_err();
        let mut peers = lock(&shared.peers);
        let Some(run) = lock(&shared.run).clone() else { break };
        without_budget(|| {
            // What arrives later must still wake the run, and not this task.
            peers.read(&run);
            // After an interrupted period, send a heartbeat but count no silence.
            peers.tick(if has_passed { period } else { Duration::ZERO });
            peers.write();
        });
        drop(peers);
        run.wake();
    }
    shared.linger().await;
}

//! All connections of one process, and the task that keeps them alive.
//!
//! The run's own task does the reading and writing, so a message costs no hand-over between tasks.
//! A background task acts only on a timer: it sends heartbeats while the run is not being polled,
//! and delivers the abort of a run that was dropped.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::task::coop::unconstrained;

use super::peer::{Fault, Identity, Peer};
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::run::Moment;
use crate::run::clock::timeout;
use crate::run::panics::drop_quietly;

/// How long a failed run waits for its peers to take its abort.
const LINGER: Duration = Duration::from_millis(500);
const HEARTBEATS_PER_TIMEOUT: u32 = 4;
const SHORTEST_PERIOD: Duration = Duration::from_millis(5);

pub(crate) struct Session {
    shared: Arc<Shared>,
    background: AbortHandle,
}

struct Shared {
    peers: Mutex<Peers>,
    /// Tells the background task that the period has changed, or that the run is gone.
    changed: Notify,
}

pub(crate) struct Peers {
    me: Arc<Identity>,
    pub(crate) all: Vec<Peer>,
    /// The earliest failure. Once there is one, every connection is closing.
    fault: Option<(Moment, Fault)>,
    /// The waker of the run, until it is dropped.
    run: Option<Waker>,
}

impl Session {
    pub(crate) fn start(me: Arc<Identity>, all: Vec<Peer>, runtime: &Handle) -> Self {
        let peers = Mutex::new(Peers { me, all, fault: None, run: Some(Waker::noop().clone()) });
        let shared = Arc::new(Shared { peers, changed: Notify::new() });
        Self { background: runtime.spawn(send_heartbeats(shared.clone())).abort_handle(), shared }
    }

    pub(crate) fn peers(&self) -> MutexGuard<'_, Peers> {
        lock(&self.shared.peers)
    }

    /// Takes in what has arrived. Returns whether the run can go on.
    pub(crate) fn read(&self, cx: &mut Context<'_>) -> bool {
        let mut peers = self.peers();
        if let Some(run) = &mut peers.run {
            run.clone_from(cx.waker());
        }
        let silence = peers.shortest_silence();
        without_budget(cx, |cx| peers.read(cx));
        if peers.shortest_silence() != silence {
            self.shared.changed.notify_one();
        }
        peers.fault.is_none()
    }

    /// Sends what is due. Returns whether every connection has closed.
    pub(crate) fn write(&self, cx: &mut Context<'_>) -> bool {
        without_budget(cx, |cx| self.peers().write(cx))
    }

    /// Tells the peers of the failure, if there was one, and returns it.
    pub(crate) async fn close(self) -> Result<(), Error> {
        if self.peers().fault.is_some() {
            linger(&self.shared).await;
        }
        let mut peers = self.peers();
        peers.all.clear();
        peers.fault.take().map_or(Ok(()), |(_, fault)| Err(fault.error))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let mut peers = self.peers();
        if peers.all.is_empty() {
            return self.background.abort();
        }
        let name = peers.me.name.clone();
        peers.fail(Error::blame(ErrorKind::Cancelled, name, "was cancelled"));
        // The program may be about to exit, so the abort is not left to the background task.
        without_budget(&mut Context::from_waker(Waker::noop()), |cx| peers.write(cx));
        peers.run = None;
        self.shared.changed.notify_one();
    }
}

impl Peers {
    pub(crate) fn fail(&mut self, error: Error) {
        self.fail_at(Moment::now(), error);
    }

    pub(crate) fn fail_at(&mut self, moment: Moment, error: Error) {
        self.abort(moment, Fault::seen(error, &self.me.name));
    }

    fn abort(&mut self, moment: Moment, fault: Fault) {
        match &mut self.fault {
            None => {
                self.all.iter_mut().for_each(|peer| peer.abort(&fault));
                self.fault = Some((moment, fault));
            }
            // The background task heard of a failure while the process was still returning its own.
            Some(known) if moment < known.0 => drop_quietly(mem::replace(known, (moment, fault))),
            Some(_) => drop_quietly(fault),
        }
    }

    pub(crate) fn take_symptom(&mut self) -> Option<Error> {
        self.all.iter_mut().find_map(Peer::take_symptom)
    }

    fn for_each(&mut self, mut act: impl FnMut(&mut Peer) -> Result<(), Fault>) {
        for index in 0..self.all.len() {
            if let Err(fault) = act(&mut self.all[index]) {
                self.abort(Moment::now(), fault);
            }
        }
    }

    fn read(&mut self, cx: &mut Context<'_>) {
        self.for_each(|peer| peer.read(cx));
    }

    fn write(&mut self, cx: &mut Context<'_>) -> bool {
        self.all.iter_mut().for_each(|peer| peer.write(cx));
        self.all.iter().all(Peer::is_closed)
    }

    fn shortest_silence(&self) -> Duration {
        self.all
            .iter()
            .map(Peer::allowed_silence)
            .fold(self.me.limits.silence_timeout, Duration::min)
    }

    /// The time between heartbeats.
    fn period(&self) -> Duration {
        (self.shortest_silence() / HEARTBEATS_PER_TIMEOUT).max(SHORTEST_PERIOD)
    }
}

/// Runs `work` outside tokio's budget, which the process may have used up. A `Peer` limits how much
/// it does at a time.
fn without_budget<T>(cx: &mut Context<'_>, mut work: impl FnMut(&mut Context<'_>) -> T) -> T {
    match Pin::new(&mut unconstrained(poll_fn(|cx| Poll::Ready(work(cx))))).poll(cx) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the future is always ready"),
    }
}

async fn send_heartbeats(shared: Arc<Shared>) {
    loop {
        let period = lock(&shared.peers).period();
        let has_passed = timeout(period, shared.changed.notified()).await.is_err();
        let mut peers = lock(&shared.peers);
        let Some(run) = peers.run.clone() else { break };
        // A connection keeps only the last waker that it was polled with, so this uses the run's.
        without_budget(&mut Context::from_waker(&run), |cx| {
            peers.read(cx);
            // After an interrupted period, send a heartbeat but count no silence.
            peers.for_each(|peer| peer.tick(if has_passed { period } else { Duration::ZERO }));
            peers.write(cx);
        });
        drop(peers);
        run.wake();
    }
    linger(&shared).await;
}

async fn linger(shared: &Shared) {
    let closed = poll_fn(|cx| {
        let mut peers = lock(&shared.peers);
        if let Some(run) = &mut peers.run {
            run.clone_from(cx.waker());
        }
        without_budget(cx, |cx| {
            peers.read(cx);
            if peers.write(cx) { Poll::Ready(()) } else { Poll::Pending }
        })
    });
    let _ = timeout(LINGER, closed).await;
}

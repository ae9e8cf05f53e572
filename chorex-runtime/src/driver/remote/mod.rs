//! `run_on`: one process in this program, with its peers in others.
//!
//! `settings` and `plan` say who the process is and whom it talks to, `setup` makes what it needs
//! for that, and `spares` keeps it for the next run. `dialer` gets its connections, `admission`
//! the members of its open families, and `ports` its ends of the links.

mod admission;
mod dialer;
mod plan;
mod ports;
mod settings;
mod setup;
mod spares;

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::TryFutureExt;

use self::admission::Admission;
use self::dialer::Dialer;
pub use self::ports::{Bridge, Connect, HasSizes};
pub(super) use self::settings::Settings;
use self::setup::Setup;
use super::body::Body;
use super::future::{Options, Run, run};
use super::process::{Kind, Process, Role};
use crate::error::{Error, ErrorKind};
use crate::protocol::ProcessId;
use crate::run::clock::Deadline;
use crate::run::{Ending, Failure, Outcome, RunState, Seat};
use crate::transport::Transport;
use crate::wire::{Me, Name, Peers, Rest, Session};

#[cfg_attr(docsrs, doc(cfg(any(feature = "tcp", feature = "nats"))))]
impl<P: Role, A, F> Process<P, A, F> {
    /// Runs this process alone, in the calling task, and reaches its peers through `transport`.
    /// It needs the feature `tcp` or `nats`.
    ///
    /// The process starts once all its neighbours are connected and have shown that they run the
    /// same protocol. A server that has shown this in a recent run is not waited for. The run
    /// yields the process's result once its neighbours have confirmed its last messages.
    /// For a service the result is an `Option`, and `None` means it was left waiting.
    ///
    /// A neighbour that may fail holds up neither: it connects meanwhile, and has half a second
    /// to confirm. A member of an open family joins the run of the process that it talks to.
    ///
    /// Every type that the process sends or receives must be `Serialize` and `DeserializeOwned`.
    ///
    /// # Errors
    ///
    /// The first failure that this process sees or is told of. [`Error::process`] is the culprit.
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without the timers or the I/O that the transport needs.
    ///
    /// # Cancel safety
    ///
    /// If the run is dropped, its peers fail with [`ErrorKind::Cancelled`].
    pub fn run_on<T>(
        self,
        transport: impl Transport,
    ) -> Run<impl Future<Output = Result<<P::Kind as Kind>::Output<T>, Error>>>
    where
        P: Connect<Remote>,
        F: Future<Output = Outcome<T>>,
    {
        run(move |options| {
            let finished = self.run_remotely(transport, options, P::connect, |failure| failure);
            finished.map_ok(|returned| {
                P::Kind::output(returned).expect("only a service ends well without returning")
            })
        })
    }

    /// Yields what the process returns, unless it is left waiting. `on_failure` sees its failure
    /// first.
    pub(super) async fn run_remotely<T>(
        mut self,
        transport: impl Transport,
        options: Options,
        connect: impl FnOnce(&mut Remote, usize) -> P,
        mut on_failure: impl FnMut(Failure) -> Failure,
    ) -> Result<Option<T>, Error>
    where
        F: Future<Output = Outcome<T>>,
    {
        let (role, listed) =
            ((P::PROTOCOL, P::DEFINITION), |family: &str| transport.replicas(family));
        let mut setup = Setup::begin(role, self.settings.take(), &listed, options)?;
        let Setup { remote, routes, .. } = &mut *setup;
        let (mut dialer, mut returned) = (Dialer::new(routes, &transport), None);
        // Each stage ends after a read, so the next begins without one.
        if poll_fn(|cx| remote.poll_start(&mut dialer, cx)).await {
            let mut body = pin!({
                let member = remote.take_seat();
                Body::new(self.start(connect(remote, member)), &remote.run, remote.me)
            });
            let mut poll = |cx: &mut Context<'_>| {
                body.as_mut()
                    .poll(cx)
                    .map_ok(|output| returned = Some(output))
                    .map_err(&mut on_failure)
            };
            let mut is_first = true;
            poll_fn(|cx| remote.poll_process(&mut dialer, mem::take(&mut is_first), &mut poll, cx))
                .await;
            if let Err(failure) = body.stop() {
                remote.run.fail_process(remote.me, failure);
                remote.pass_on_failure();
            }
        }
        let mut grace = None;
        if !poll_fn(|cx| remote.poll_close(&mut dialer, &mut grace, cx)).await {
            // Boxed, so that a run that ends well does not pay for the size of its timer.
            Box::pin(remote.session.report_failure()).await?;
        }
        drop(dialer);
        setup.end();
        Ok(returned)
    }
}

/// Polls one process, and serves its connections in the same task.
pub struct Remote {
    run: Arc<RunState>,
    me: ProcessId,
    /// Keeps the name of a member of an open family.
    seat: Option<Seat>,
    own: Arc<Me>,
    /// In the order of the session's first peers.
    neighbours: Vec<ProcessId>,
    admission: Admission,
    session: Session,
    deadline: Deadline,
    /// The first symptom, and how long to wait for news of the failure behind it.
    symptom: Option<(Error, Deadline)>,
    /// Only for a service in a protocol with races.
    rest: Option<Box<Rest>>,
}

impl Remote {
    pub(super) fn run(&self) -> &Arc<RunState> {
        &self.run
    }

    /// Connects and exchanges hellos. Yields whether the process may start.
    fn poll_start(&mut self, dialer: &mut Dialer<'_>, cx: &mut Context<'_>) -> Poll<bool> {
        let Self { session, admission, deadline, .. } = self;
        let peers = &mut *session.peers();
        if !dialer.read(peers, admission, cx) {
            return Poll::Ready(false);
        } else if peers.counts().awaited == 0 && admission.first_not_listening().is_none() {
            return Poll::Ready(true);
        }
        peers.send();
        let limit = ready!(deadline.poll(cx));
        let overdue = dialer.overdue(peers, admission, limit);
        peers.fail(overdue);
        Poll::Ready(false)
    }

    /// Returns the index of the process, which a member of an open family has just been given.
    fn take_seat(&mut self) -> usize {
        let Name { position, member, .. } = &self.own.name;
        let member = member.get().copied().unwrap_or(0);
        if self.own.name.is_of_open_family() {
            self.me = self.seat.insert(self.run.seat(*position, member)).process();
        }
        member
    }

    /// Ready once the process has ended or the run has failed.
    fn poll_process(
        &mut self,
        dialer: &mut Dialer<'_>,
        is_first: bool,
        poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<Result<(), Failure>>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        // Only with races is there more to do here than to read.
        if !is_first || self.run.has_races() {
            let peers = &mut *self.session.peers();
            if !dialer.read(peers, &mut self.admission, cx) {
                return Poll::Ready(());
            }
            self.admission.poll(peers, cx);
            peers.has_news = false;
        }
        if !self.run.resume(self.me) {
            return Poll::Ready(());
        }
        self.own.turn.begin();
        match poll(cx) {
            Poll::Ready(Ok(())) => self.run.end_alone_by_returning(self.me),
            Poll::Ready(Err(failure)) => self.run.fail_process(self.me, failure),
            Poll::Pending => self.end_if_all_rest(cx),
        }
        if self.pass_on_failure() {
            return Poll::Ready(());
        } else if self.has_symptom() {
            return self.poll_symptom(cx);
        } else if self.run.has_ended(self.me) {
            return Poll::Ready(());
        } else if let Poll::Ready(limit) = self.deadline.poll(cx) {
            self.run.fail_overdue(limit, std::iter::once(self.me));
            self.pass_on_failure();
            return Poll::Ready(());
        }
        self.session.peers().send();
        Poll::Pending
    }

    /// Leaves a service waiting once it and all that it is still connected to have come to rest.
    fn end_if_all_rest(&mut self, cx: &mut Context<'_>) {
        let Self { run, me, session, admission, rest: Some(rest), .. } = self else { return };
        let mut peers = session.peers();
        // The background task has read what the poll may have missed, and will wake the run.
        if peers.has_news || run.is_stopped() || run.has_ended(*me) || admission.is_open() {
            return;
        } else if rest.take_stock(&mut peers, run.is_resting(*me), cx) {
            return run.end(*me);
        }
        if run.hold_events(rest.holds_events()) && !rest.holds_events() {
            cx.waker().wake_by_ref();
        }
    }

    /// If the process has failed, tells its peers and returns true.
    #[inline]
    fn pass_on_failure(&self) -> bool {
        let failure = self.run.is_stopped().then(|| self.run.take_failure()).flatten();
        failure.map(|(moment, error)| self.session.peers().fail_at(moment, error)).is_some()
    }

    /// Whether the process or a connection has met a symptom. The first one starts a timer.
    fn has_symptom(&mut self) -> bool {
        if self.run.protocol.has_sure_failure && self.symptom.is_none() {
            let symptom = self.run.take_symptom().or_else(|| self.session.peers().take_symptom());
            let timer = || Deadline::start(Some(self.own.limits.silence_timeout));
            self.symptom = symptom.map(|symptom| (symptom, timer()));
        }
        self.symptom.is_some()
    }

    /// Waits for news of the failure behind the symptom. A faulty peer can cause a symptom too, so
    /// the symptom fails the run when time is up, or when nobody is left to bring such news.
    fn poll_symptom(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.session.peers().send();
        let is_hopeless = self.session.peers().counts().owed == 0 && self.run.has_ended(self.me);
        let overdue = self.symptom.take_if(|(_, timer)| {
            is_hopeless || timer.poll(cx).is_ready() || self.deadline.poll(cx).is_ready()
        });
        let Some((symptom, _)) = overdue else { return Poll::Pending };
        self.session.peers().fail(symptom);
        Poll::Ready(())
    }

    /// Ready once each peer has confirmed the last messages, or the run has failed. Yields whether
    /// it has ended well. `grace` is set by the first poll.
    fn poll_close(
        &mut self,
        dialer: &mut Dialer<'_>,
        grace: &mut Option<Grace>,
        cx: &mut Context<'_>,
    ) -> Poll<bool> {
        let Self { run, me, session, admission, deadline, rest, .. } = self;
        let peers = &mut *session.peers();
        if grace.is_none() {
            admission.stop();
            rest.iter_mut().for_each(|rest| rest.leave(peers));
            peers.finish(if run.has_returned(*me) {
                Ending::Returned
            } else {
                Ending::LeftWaiting
            });
        } else if !peers.has_failed() {
            dialer.read(peers, admission, cx);
        }
        let grace = grace.get_or_insert_default();
        if !peers.has_failed() {
            peers.send();
            let counts = peers.counts();
            let is_patient = counts.owed > counts.confirming && grace.lasts(peers, cx);
            if counts.confirming > 0 {
                let limit = ready!(deadline.poll(cx));
                let (protocol, me) = (run.protocol.name, run.name(*me));
                let message = format!(
                    "`{protocol}` passed its deadline of {limit:?}\n  \
                     `{me}` had ended, and was waiting for its peers to confirm its last messages"
                );
                peers.fail(Error::new(ErrorKind::Deadline, message));
            } else if is_patient {
                ready!(deadline.poll(cx));
            }
        }
        dialer.stop();
        if let Some(symptom) = peers.take_symptom() {
            peers.fail(symptom);
        }
        Poll::Ready(!peers.has_failed() && peers.conclude().is_ok())
    }
}

/// The time that peers which may fail are given to confirm the end of a process. It is short, so
/// that a frozen one delays little, and starts afresh while they take data.
#[derive(Default)]
struct Grace {
    /// With how much had been written when it started.
    timer: Option<Box<(Deadline, u64)>>,
    is_over: bool,
}

impl Grace {
    fn lasts(&mut self, peers: &Peers, cx: &mut Context<'_>) -> bool {
        while !self.is_over {
            let start = || Box::new((Deadline::start(peers.me.upkeep.grace), peers.written()));
            let (timer, written) = &mut **self.timer.get_or_insert_with(start);
            if timer.poll(cx).is_pending() {
                return true;
            }
            self.is_over = peers.written() == *written;
            self.timer = None;
        }
        false
    }
}

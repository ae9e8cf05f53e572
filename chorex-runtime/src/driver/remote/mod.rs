//! `run_on`: one process in this program, with its peers in others.
//!
//! `settings` and `plan` say who the process is and whom it talks to. `dialer` gets its connections
//! and `admission` the members of its open families.

mod admission;
mod dialer;
mod plan;
mod settings;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll};

use futures_util::TryFutureExt;
use smallvec::SmallVec;
use tokio::runtime::Handle;

use self::admission::Admission;
use self::dialer::{Dialer, Routes};
pub(super) use self::settings::Settings;
use super::body::Body;
use super::future::{Options, Run, run};
use super::process::{Kind, Process, Role};
use crate::error::{Error, ErrorKind};
use crate::link::Lane;
use crate::protocol::{ProcessId, Protocol};
use crate::run::clock::Deadline;
use crate::run::{Ending, Failure, Outcome, RunState, Seat, panics};
use crate::sizes::Sizes;
use crate::transport::{Route, Transport};
use crate::wire::{
    Buffer, FEW, LINGER, Me, Message, Name, Neighbour, Rest, Session, WireEntrance, WireReceiver,
    WireSender,
};

/// Makes a process's ports from the lanes of `R`.
pub trait Connect<R> {
    /// The ports of the given member.
    fn connect(remote: &mut R, member: usize) -> Self;
}

/// Knows the size of each family.
pub trait HasSizes {
    /// The sizes in this run.
    fn sizes(&self) -> Sizes;
}

/// Can carry messages of type `M` to and from other programs.
pub trait Bridge<M> {
    /// This process's ends of a lane.
    fn lane(&mut self, lane: usize) -> Lane<M>;
}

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
        let settings = self.settings.take().map_or_else(Settings::default, |boxed| *boxed);
        let listed = |family: &str| transport.replicas(family);
        let (mut remote, routes) =
            Remote::new(P::PROTOCOL, P::DEFINITION, settings, &listed, options)?;
        let mut dialer = Dialer::new(&routes, &transport, remote.own.limits.connect_timeout);
        let mut returned = None;
        if poll_fn(|cx| remote.poll_start(&mut dialer, cx)).await {
            let member = remote.take_seat();
            let ports = connect(&mut remote, member);
            let mut body = pin!(Body::new(self.start(ports), &remote.run, remote.me));
            let mut poll = |cx: &mut Context<'_>| {
                body.as_mut()
                    .poll(cx)
                    .map_ok(|output| returned = Some(output))
                    .map_err(&mut on_failure)
            };
            poll_fn(|cx| remote.poll_process(&mut dialer, &mut poll, cx)).await;
            if let Err(failure) = body.stop() {
                remote.run.fail_process(remote.me, failure);
                remote.pass_on_failure();
            }
        }
        remote.close(&mut dialer).await?;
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
    neighbours: SmallVec<[(ProcessId, Arc<Neighbour>); FEW]>,
    admission: Admission,
    session: Session,
    deadline: Deadline,
    /// The first symptom, and how long to wait for news of the failure behind it.
    symptom: Option<(Error, Deadline)>,
    /// Only for a service in a protocol with races.
    rest: Option<Box<Rest>>,
}

impl<M: Message<Buffer>> Bridge<M> for Remote {
    fn lane(&mut self, lane: usize) -> Lane<M> {
        let neighbour = |peer| {
            let at = self.neighbours.partition_point(|&(known, _)| known < peer);
            self.neighbours[at].1.clone()
        };
        let sender = |peer| WireSender::new(neighbour(peer));
        let receiver = |peer| WireReceiver::new(neighbour(peer));
        let spec = &self.run.protocol.lanes[lane];
        match self.admission.door(spec.from).or(self.admission.door(spec.to)) {
            Some(door) => Lane::of_guests(&self.run, lane, WireEntrance::new(door.clone())),
            None => Lane::on_wire(&self.run, lane, self.me, sender, receiver),
        }
    }
}

impl HasSizes for Remote {
    fn sizes(&self) -> Sizes {
        self.run.sizes.clone()
    }
}

impl Remote {
    fn new(
        protocol: &'static Protocol,
        definition: usize,
        settings: Settings,
        listed: &dyn Fn(&str) -> Option<usize>,
        options: Options,
    ) -> Result<(Self, Routes), Error> {
        let sizes = settings.sizes(protocol, listed)?;
        let run = RunState::remote(match protocol.definitions.iter().any(|it| it.has_range()) {
            true => Sizes::new(protocol, &sizes)?,
            false => Sizes::fixed(protocol),
        });
        let member = settings.member_of(&protocol.definitions[definition], sizes[definition])?;
        let (me, limits) = (run.sizes.first_of(definition).member(member), settings.limits);
        limits.validate()?;
        let runtime = Handle::try_current()
            .map_err(|_| Error::new(ErrorKind::Config, "`run_on` needs a tokio runtime"))?;

        let mut rooms = plan::neighbours(&run, me);
        let is_open = |&(peer, _): &(ProcessId, _)| run.definition(peer).is_open();
        let families = Vec::from_iter(rooms.iter().copied().filter(is_open));
        rooms.retain(|neighbour| !is_open(neighbour));
        let own_family = run.definition(me).is_open().then_some(me);
        let mut open = families.iter().map(|&(family, _)| family).chain(own_family);
        open.try_for_each(|family| plan::check_open_family(&run, family))?;
        let name = Name::new(protocol, definition, member);
        if families.is_empty() && settings.end_of_admission.is_some() {
            let predicate = "talks to no open family, so it has no use for `admit_until`";
            return Err(Error::blame(ErrorKind::Config, name.to_string(), predicate));
        }

        panics::note_beginnings();

        let has_fallible_peer = rooms.iter().any(|&(peer, _)| run.definition(peer).may_fail);
        let behind_fallible = has_fallible_peer.then(|| plan::behind_fallible(&run, me));
        let (behind_fallible, turn) = (behind_fallible.unwrap_or_default(), Default::default());
        let own = Arc::new(Me { protocol, name, limits, sizes, behind_fallible, turn });
        let neighbours = SmallVec::<[_; FEW]>::from_iter(rooms.iter().map(|&(peer, rooms)| {
            let (definition, member) = run.locate(peer);
            (peer, Neighbour::new(&own, Name::new(protocol, definition, member), rooms))
        }));
        let routes = Routes {
            to_peers: rooms.iter().map(|&(peer, _)| Route::new(&run, &own, me, peer)).collect(),
            to_families: families
                .iter()
                .map(|&(peer, _)| Route::new(&run, &own, me, peer))
                .collect(),
        };
        let families = families.into_iter().map(|(family, rooms)| (run.locate(family).0, rooms));
        let signal = settings.end_of_admission;
        let signal = signal.map(|it| it.into_inner().unwrap_or_else(PoisonError::into_inner));
        let remote = Self {
            admission: Admission::new(own.clone(), families, signal),
            session: Session::start(
                own.clone(),
                neighbours.iter().map(|(_, it)| it.clone()),
                &runtime,
            ),
            rest: Rest::new(&own, me, rooms.iter().map(|&(peer, _)| peer)).map(Box::new),
            deadline: options.start_deadline(),
            symptom: None,
            seat: None,
            run,
            me,
            own,
            neighbours,
        };
        Ok((remote, routes))
    }

    pub(super) fn run(&self) -> &Arc<RunState> {
        &self.run
    }

    /// Connects and exchanges hellos. Yields whether the process may start.
    fn poll_start(&mut self, dialer: &mut Dialer<'_>, cx: &mut Context<'_>) -> Poll<bool> {
        let Self { session, admission, deadline, .. } = self;
        if !dialer.read(session, admission, cx) {
            return Poll::Ready(false);
        }
        let is_ready =
            session.peers().counts().awaited == 0 && admission.first_not_listening().is_none();
        // A hello that nobody waits for goes along with the first message.
        if !is_ready || dialer.is_hello_awaited {
            session.write();
        }
        if is_ready {
            dialer.has_just_read = true;
            return Poll::Ready(true);
        }
        deadline.poll(cx).map(|limit| {
            let mut peers = session.peers();
            let overdue = dialer.overdue(&mut peers, admission, limit);
            peers.fail(overdue);
            false
        })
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
        poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<Result<(), Failure>>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        if !dialer.read(&self.session, &mut self.admission, cx) || !self.run.resume(self.me) {
            return Poll::Ready(());
        }
        self.admission.poll(&self.session, cx);
        if self.rest.is_some() {
            self.session.peers().has_news = false;
        }
        self.own.turn.begin();
        match poll(cx) {
            Poll::Ready(Ok(())) => self.run.end_by_returning(self.me),
            Poll::Ready(Err(failure)) => self.run.fail_process(self.me, failure),
            Poll::Pending => self.end_if_all_rest(cx),
        }
        if self.pass_on_failure() {
            return Poll::Ready(());
        } else if self.has_symptom() {
            return self.poll_symptom(cx);
        } else if self.run.has_ended(self.me) {
            dialer.has_just_read = true;
            return Poll::Ready(());
        } else if let Poll::Ready(limit) = self.deadline.poll(cx) {
            self.run.fail_overdue(limit, std::iter::once(self.me));
            self.pass_on_failure();
            return Poll::Ready(());
        }
        self.session.write();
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
        let is_hopeless = self.session.write().owed == 0 && self.run.has_ended(self.me);
        let overdue = self.symptom.take_if(|(_, timer)| {
            is_hopeless || timer.poll(cx).is_ready() || self.deadline.poll(cx).is_ready()
        });
        let Some((symptom, _)) = overdue else { return Poll::Pending };
        self.session.peers().fail(symptom);
        Poll::Ready(())
    }

    /// Waits until each peer has confirmed the last messages, or has been told of the failure.
    async fn close(&mut self, dialer: &mut Dialer<'_>) -> Result<(), Error> {
        let Self { run, me, session, admission, deadline, rest, .. } = self;
        admission.stop();
        if let Some(rest) = rest {
            rest.leave(&mut session.peers());
        }
        let ending = if run.has_returned(*me) { Ending::Returned } else { Ending::LeftWaiting };
        session.peers().finish(ending);
        // The player of a role that may fail goes on after the part, so it must get all its data.
        let (mut grace, is_in_part) = (Grace::default(), self.own.limits.is_in_part);
        poll_fn(|cx| {
            if session.peers().has_failed() || !dialer.read(session, admission, cx) {
                return Poll::Ready(());
            }
            let counts = session.write();
            let is_patient =
                counts.owed > counts.confirming && (is_in_part || grace.lasts(session, cx));
            if counts.confirming == 0 {
                return if is_patient { deadline.poll(cx).map(drop) } else { Poll::Ready(()) };
            }
            deadline.poll(cx).map(|limit| {
                let (protocol, me) = (run.protocol.name, run.name(*me));
                let message = format!(
                    "`{protocol}` passed its deadline of {limit:?}\n  \
                     `{me}` had ended, and was waiting for its peers to confirm its last messages"
                );
                session.peers().fail(Error::new(ErrorKind::Deadline, message));
            })
        })
        .await;
        dialer.stop();
        let symptom = session.peers().take_symptom();
        if let Some(symptom) = symptom {
            session.peers().fail(symptom);
        }
        session.close().await
    }
}

/// The time that peers which may fail are given to confirm the end of a process. It is short, so
/// that a frozen one delays little, and starts afresh while they take data.
#[derive(Default)]
struct Grace {
    /// With how much had been written when it started.
    timer: Option<(Deadline, u64)>,
    is_over: bool,
}

impl Grace {
    fn lasts(&mut self, session: &Session, cx: &mut Context<'_>) -> bool {
        while !self.is_over {
            let start = || (Deadline::start(Some(LINGER)), session.peers().written());
            let (timer, written) = self.timer.get_or_insert_with(start);
            if timer.poll(cx).is_pending() {
                return true;
            }
            self.is_over = session.peers().written() == *written;
            self.timer = None;
        }
        false
    }
}

//! `run_on`: one process in this program, with its peers in others.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tokio::runtime::Handle;

use super::body::Body;
use super::future::{Options, Run, run};
use super::process::{Kind, Process, Role};
use crate::error::{Error, ErrorKind};
use crate::link::Lane;
use crate::protocol::{ProcessId, Protocol, Replicas};
use crate::run::clock::{Deadline, sleep};
use crate::run::{Failure, Outcome, RunState, panics};
use crate::sizes::Sizes;
use crate::transport::{Connection, Limits, Route, Transport};
use crate::wire::{
    Buffer, Ending, Identity, Inbox, Message, Outbox, Peer, Rest, Room, Session, Turn,
    WireReceiver, WireSender,
};

/// The settings of a process that only `run_on` uses.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Settings {
    member: Option<usize>,
    limits: Limits,
}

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

impl HasSizes for Remote {
    fn sizes(&self) -> Sizes {
        self.run.sizes.clone()
    }
}

/// Can carry messages of type `M` to and from other programs.
pub trait Bridge<M> {
    /// This process's ends of a lane.
    fn lane(&mut self, lane: usize) -> Lane<M>;
}

#[cfg_attr(docsrs, doc(cfg(any(feature = "tcp", feature = "nats"))))]
impl<P: Role, A, F> Process<P, A, F> {
    /// Says which member of a family this is, counting from 0, for [`run_on`](Self::run_on).
    ///
    /// `run` and `run_local` go by the position in their array instead.
    pub fn member(mut self, index: usize) -> Self {
        self.settings.member = Some(index);
        self
    }

    /// Replaces the default timeouts and size limit of [`run_on`](Self::run_on).
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// Runs this process alone, in the calling task, and reaches its peers through `transport`.
    /// It needs the feature `tcp` or `nats`.
    ///
    /// The process starts once all its neighbours are connected and have shown that they run the
    /// same protocol. The run yields the process's result once they have confirmed its last
    /// messages. For a service the result is an `Option`, and `None` means it was left waiting.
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
        run(move |options| async move {
            let mut remote = Remote::new(P::PROTOCOL, P::DEFINITION, self.settings, options)?;
            let member = remote.run.locate(remote.me).1;
            let ports = P::connect(&mut remote, member);
            let mut returned = None;
            if remote.connect_to_peers(&transport).await {
                let mut body = pin!(Body::new(self.start(ports), &remote.run, remote.me));
                let mut poll = |cx: &mut Context<'_>| {
                    body.as_mut().poll(cx).map_ok(|output| returned = Some(output))
                };
                poll_fn(|cx| remote.poll_process(&mut poll, cx)).await;
                if let Err(failure) = body.stop() {
                    remote.run.fail_process(remote.me, failure);
                    remote.pass_on_failure();
                }
            }
            remote.close().await?;
            Ok(P::Kind::output(returned).expect("only a service ends well without returning"))
        })
    }
}

/// Polls one process, and serves its connections in the same task.
pub struct Remote {
    run: Arc<RunState>,
    me: ProcessId,
    limits: Limits,
    /// In the order of the session's peers.
    queues: BTreeMap<ProcessId, (Arc<Mutex<Outbox>>, Arc<Inbox>)>,
    turn: Arc<Turn>,
    session: Session,
    deadline: Deadline,
    /// The first symptom, and how long to wait for news of the failure behind it.
    symptom: Option<(Error, Deadline)>,
    /// Only for a service in a protocol with races.
    rest: Option<Box<Rest>>,
}

impl<M: Message<Buffer>> Bridge<M> for Remote {
    fn lane(&mut self, lane: usize) -> Lane<M> {
        let sender = |peer| WireSender::new(self.queues[&peer].0.clone(), self.turn.clone());
        let receiver = |peer| WireReceiver::new(self.queues[&peer].1.clone(), self.turn.clone());
        Lane::on_wire(&self.run, lane, self.me, sender, receiver)
    }
}

type Connecting<'a> = BoxFuture<'a, (usize, io::Result<Box<dyn Connection>>)>;

impl Remote {
    fn new(
        protocol: &'static Protocol,
        definition: usize,
        Settings { member, limits }: Settings,
        options: Options,
    ) -> Result<Self, Error> {
        let sizes = Sizes::fixed(protocol);
        let me = identify(&sizes, definition, member)?;
        limits.validate()?;
        let runtime = Handle::try_current()
            .map_err(|_| Error::new(ErrorKind::Config, "`run_on` needs a tokio runtime"))?;

        panics::note_beginnings();

        let (mut rooms, unused) = (BTreeMap::new(), (Room::AtLeast(0), Room::AtLeast(0)));
        for (from, to, link) in sizes.links() {
            if from == me {
                rooms.entry(to).or_insert(unused).0 = Room::of(link);
            } else if to == me {
                rooms.entry(from).or_insert(unused).1 = Room::of(link);
            }
        }
        let run = RunState::remote(sizes);
        let identity = Arc::new(Identity { protocol, name: run.name(me), limits });
        let limit = limits.max_message_bytes as usize;
        let (mut queues, mut peers) = (BTreeMap::new(), Vec::new());
        for (peer, (outgoing, incoming)) in rooms {
            let outbox = Arc::new(Mutex::new(Outbox::new(outgoing, limit)));
            let inbox = Arc::new(Inbox::new(incoming, limit));
            peers.push(Peer::new(identity.clone(), run.name(peer), outbox.clone(), inbox.clone()));
            queues.insert(peer, (outbox, inbox));
        }
        let session = Session::start(identity, peers, &runtime);
        let (turn, deadline) = (Arc::default(), options.start_deadline());
        let rest = Rest::new(&run, me, queues.keys().copied().collect()).map(Box::new);
        Ok(Self { run, me, limits, queues, turn, session, deadline, symptom: None, rest })
    }

    /// Connects to every neighbour and exchanges hellos. Returns whether the process may start.
    async fn connect_to_peers(&mut self, transport: &impl Transport) -> bool {
        let peers = self.queues.keys();
        let routes: Vec<_> = peers.map(|&peer| Route::new(&self.run, self.me, peer)).collect();
        let connecting = FuturesUnordered::<Connecting<'_>>::new();
        for (index, route) in routes.iter().enumerate() {
            connecting.push(Box::pin(async move { (index, transport.connect(route).await) }));
        }
        self.await_hellos(&routes, connecting).await
    }

    async fn await_hellos(
        &mut self,
        routes: &[Route],
        mut connecting: FuturesUnordered<Connecting<'_>>,
    ) -> bool {
        let Self { session, deadline, limits, .. } = self;
        let mut too_late = pin!(sleep(limits.connect_timeout));
        poll_fn(|cx| {
            while let Poll::Ready(Some((index, connected))) = connecting.poll_next_unpin(cx) {
                match connected {
                    Ok(connection) => session.peers().attach(index, connection),
                    Err(error) => session.peers().fail(routes[index].failure(error)),
                }
            }
            if !session.read(cx) {
                return Poll::Ready(false);
            }
            session.write();
            let mut peers = session.peers();
            let Some((late, is_connected)) = peers.first_without_hello() else {
                return Poll::Ready(true);
            };
            let route = &routes[late];
            if too_late.as_mut().poll(cx).is_ready() {
                peers.fail(route.timed_out(limits.connect_timeout, is_connected));
            } else if let Poll::Ready(limit) = deadline.poll(cx) {
                peers.fail(route.overdue(limit, is_connected));
            } else {
                return Poll::Pending;
            }
            Poll::Ready(false)
        })
        .await
    }

    /// Ready once the process has ended or the run has failed.
    fn poll_process(
        &mut self,
        poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<Result<(), Failure>>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        if !self.session.read(cx) || !self.run.resume(self.me) {
            return Poll::Ready(());
        }
        if self.rest.is_some() {
            self.session.peers().has_news = false;
        }
        self.turn.begin();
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
        let Self { run, me, session, rest: Some(rest), .. } = self else { return };
        let mut peers = session.peers();
        // The background task has read what the poll may have missed, and will wake the run.
        if peers.has_news || run.is_stopped() || run.has_ended(*me) {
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
            let timer = || Deadline::start(Some(self.limits.silence_timeout));
            self.symptom = symptom.map(|symptom| (symptom, timer()));
        }
        self.symptom.is_some()
    }

    /// Waits for news of the failure behind the symptom. A faulty peer can cause a symptom too, so
    /// the symptom fails the run when time is up, or when nobody is left to bring such news.
    fn poll_symptom(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let is_hopeless = self.session.write() && self.run.has_ended(self.me);
        let overdue = self.symptom.take_if(|(_, timer)| {
            is_hopeless || timer.poll(cx).is_ready() || self.deadline.poll(cx).is_ready()
        });
        let Some((symptom, _)) = overdue else { return Poll::Pending };
        self.session.peers().fail(symptom);
        Poll::Ready(())
    }

    /// Waits until each peer has confirmed the last messages, or has been told of the failure.
    async fn close(self) -> Result<(), Error> {
        let Self { run, me, session, mut deadline, rest, .. } = self;
        if let Some(mut rest) = rest {
            rest.leave(&mut session.peers());
        }
        let ending = if run.has_returned(me) { Ending::Returned } else { Ending::LeftWaiting };
        session.peers().finish(ending);
        poll_fn(|cx| {
            if !session.read(cx) || session.write() {
                return Poll::Ready(());
            }
            deadline.poll(cx).map(|limit| {
                let (protocol, me) = (run.protocol.name, run.name(me));
                let message = format!(
                    "`{protocol}` passed its deadline of {limit:?}\n  \
                     `{me}` had ended, and was waiting for its peers to confirm its last messages"
                );
                session.peers().fail(Error::new(ErrorKind::Deadline, message));
            })
        })
        .await;
        let symptom = session.peers().take_symptom();
        if let Some(symptom) = symptom {
            session.peers().fail(symptom);
        }
        session.close().await
    }
}

fn identify(sizes: &Sizes, definition: usize, member: Option<usize>) -> Result<ProcessId, Error> {
    let (first, size) = (sizes.first_of(definition), sizes.of(definition));
    let definition = &sizes.protocol.definitions[definition];
    let predicate = match ((definition.replicas != Replicas::Single).then_some(size), member) {
        (None, None) => return Ok(first),
        (Some(size), Some(member)) if member < size => return Ok(first.member(member)),
        (None, Some(member)) => format!("is not a family, so it has no member {member}"),
        (Some(size), None) => {
            format!("is a family of {size}: say which member this is with `.member(index)`")
        }
        (Some(size), Some(member)) => {
            format!("is a family of {size}, numbered from 0, so it has no member {member}")
        }
    };
    Err(Error::blame(ErrorKind::Config, definition.name.to_owned(), predicate))
}

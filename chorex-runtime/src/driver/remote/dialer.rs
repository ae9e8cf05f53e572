//! Asks the transport for the connections of a process.
//!
//! It goes on after the process has started, since that does not wait for peers that may fail.

use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};

use super::admission::Admission;
use crate::error::Error;
use crate::run::clock::Deadline;
use crate::transport::{Callers, Connected, Reach, Route, Transport};
use crate::wire::{Peers, Progress};

/// The routes of a process.
pub(super) struct Routes {
    /// In the order of the session's peers.
    pub(super) to_peers: Vec<Route>,
    /// In the order of the open families that the process admits.
    pub(super) to_families: Vec<Route>,
}

enum Reached {
    Peer(usize, io::Result<Connected>),
    Family(usize, io::Result<Callers>),
}

/// A transport of any type.
trait Dial: Sync {
    fn reach<'a>(&'a self, route: &'a Route) -> Reach<'a>;

    fn admit<'a>(&'a self, route: &'a Route) -> BoxFuture<'a, io::Result<Callers>>;
}

impl<T: Transport> Dial for T {
    fn reach<'a>(&'a self, route: &'a Route) -> Reach<'a> {
        Transport::reach(self, route)
    }

    fn admit<'a>(&'a self, route: &'a Route) -> BoxFuture<'a, io::Result<Callers>> {
        Box::pin(Transport::admit(self, route))
    }
}

pub(super) struct Dialer<'a> {
    routes: &'a Routes,
    /// Until it has been asked for each route.
    transport: Option<&'a dyn Dial>,
    pending: Option<Box<FuturesUnordered<BoxFuture<'a, Reached>>>>,
    is_done: bool,
    /// For the connect timeout.
    timer: Option<Box<Deadline>>,
}

impl<'a> Dialer<'a> {
    pub(super) fn new(routes: &'a Routes, transport: &'a impl Transport) -> Self {
        Self { routes, transport: Some(transport), pending: None, is_done: false, timer: None }
    }

    #[inline]
    pub(super) fn stop(&mut self) {
        if !std::mem::replace(&mut self.is_done, true) {
            (self.transport, self.pending, self.timer) = (None, None, None);
        }
    }

    #[inline(never)]
    fn start(&mut self, transport: &'a dyn Dial, peers: &mut Peers) {
        let Routes { to_peers, to_families } = self.routes;
        for (at, route) in to_peers.iter().enumerate() {
            match transport.reach(route) {
                Reach::Now(connected) => peers.attach(at, connected),
                Reach::Later(attempt) => {
                    self.wait_for(attempt.map(move |it| Reached::Peer(at, it)))
                }
            }
        }
        for (at, route) in to_families.iter().enumerate() {
            self.wait_for(transport.admit(route).map(move |it| Reached::Family(at, it)));
        }
    }

    #[inline(never)]
    fn wait_for(&mut self, attempt: impl Future<Output = Reached> + Send + 'a) {
        self.pending.get_or_insert_default().push(Box::pin(attempt));
    }

    /// Connects, and then reads. Returns whether the run can go on.
    #[inline]
    pub(super) fn read(
        &mut self,
        peers: &mut Peers,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) -> bool {
        if let Some(transport) = self.transport.take() {
            self.start(transport, peers);
        }
        if self.pending.is_some() {
            self.attach_reached(peers, admission, cx);
        }
        peers.read(cx.waker());
        if !self.is_done && !peers.has_failed() {
            self.stop_when_due(peers, admission, cx);
        }
        !peers.has_failed()
    }

    #[inline(never)]
    fn attach_reached(
        &mut self,
        peers: &mut Peers,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) {
        let Routes { to_peers, to_families } = self.routes;
        let Some(pending) = &mut self.pending else { return };
        while let Poll::Ready(Some(reached)) = pending.poll_next_unpin(cx) {
            match reached {
                Reached::Peer(at, Ok(connected)) => peers.attach(at, connected),
                Reached::Peer(at, Err(error)) => match to_peers[at].failure(error) {
                    own if own.process() == Some(to_peers[at].process()) => peers.fail(own),
                    error => peers.fail_peer(at, error),
                },
                Reached::Family(at, Ok(callers)) => admission.listen(at, callers),
                Reached::Family(at, Err(error)) => peers.fail(to_families[at].cannot_admit(&error)),
            }
        }
    }

    /// Stops once nobody is missing, or at the connect timeout.
    #[inline(never)]
    fn stop_when_due(&mut self, peers: &mut Peers, admission: &Admission, cx: &mut Context<'_>) {
        if peers.counts().greeting > 0 || admission.first_not_listening().is_some() {
            let start = || Deadline::start(Some(peers.me.limits.connect_timeout)).into();
            let timer = peers.is_timed().then(|| self.timer.get_or_insert_with(start).poll(cx));
            let Some(Poll::Ready(limit)) = timer else { return };
            self.give_up(peers, admission, limit);
        }
        for (at, route) in self.routes.to_peers.iter().enumerate() {
            route.remember_peer(|| peers.terms_of(at));
        }
        self.stop();
    }

    #[cold]
    fn give_up(&self, peers: &mut Peers, admission: &Admission, limit: Duration) {
        for (at, route) in self.routes.to_peers.iter().enumerate() {
            if let Some(progress) = peers.progress_of(at) {
                peers.fail_peer(at, route.timed_out(limit, progress));
            }
        }
        if let Some(at) = admission.first_not_listening() {
            let why = format!("its transport was not ready within {limit:?}");
            peers.fail(self.routes.to_families[at].cannot_admit(&why));
        }
    }

    /// The error for a deadline that has passed before the process could start.
    pub(super) fn overdue(
        &self,
        peers: &mut Peers,
        admission: &Admission,
        limit: Duration,
    ) -> Error {
        let mut routes = self.routes.to_peers.iter().enumerate();
        let late = routes.find_map(|(at, route)| {
            Some((route, peers.progress_of(at).filter(|_| peers.is_awaited(at))?))
        });
        let (route, progress) = late.unwrap_or_else(|| {
            (
                &self.routes.to_families[admission.first_not_listening().unwrap_or(0)],
                Progress::NotConnected,
            )
        });
        route.overdue(limit, progress)
    }
}

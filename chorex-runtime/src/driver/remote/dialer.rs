//! Asks the transport for the connections of a process.
//!
//! It goes on after the process has started, since that does not wait for peers that may fail.

use std::io;
use std::ops::Range;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};

use super::admission::Admission;
use crate::error::Error;
use crate::run::clock::Deadline;
use crate::transport::{Callers, Connection, Route, Transport};
use crate::wire::Peers;

/// The routes of a process.
pub(super) struct Routes {
    /// In the order of the session's peers.
    pub(super) to_peers: Vec<Route>,
    /// In the order of the open families that the process admits.
    pub(super) to_families: Vec<Route>,
}

enum Reached {
    Peer(usize, io::Result<Box<dyn Connection>>),
    Family(usize, io::Result<Callers>),
}

/// A transport of any type.
trait Dial: Sync {
    /// The attempt for a route. Those to peers are counted first.
    fn attempt<'a>(&'a self, routes: &'a Routes, at: usize) -> BoxFuture<'a, Reached>;
}

impl<T: Transport> Dial for T {
    fn attempt<'a>(&'a self, routes: &'a Routes, at: usize) -> BoxFuture<'a, Reached> {
        match at.checked_sub(routes.to_peers.len()) {
            None => {
                Box::pin(self.connect(&routes.to_peers[at]).map(move |it| Reached::Peer(at, it)))
            }
            Some(at) => {
                Box::pin(self.admit(&routes.to_families[at]).map(move |it| Reached::Family(at, it)))
            }
        }
    }
}

pub(super) struct Dialer<'a> {
    routes: &'a Routes,
    transport: &'a dyn Dial,
    /// The routes that have had no attempt. With a kept connection, one poll is all it needs.
    untried: Range<usize>,
    pending: Option<Box<FuturesUnordered<BoxFuture<'a, Reached>>>>,
    is_done: bool,
    /// For the connect timeout.
    timer: Option<Box<Deadline>>,
}

impl<'a> Dialer<'a> {
    pub(super) fn new(routes: &'a Routes, transport: &'a impl Transport) -> Self {
        let untried = 0..routes.to_peers.len() + routes.to_families.len();
        Self { routes, transport, untried, pending: None, is_done: false, timer: None }
    }

    #[inline]
    pub(super) fn stop(&mut self) {
        if !std::mem::replace(&mut self.is_done, true) {
            (self.untried, self.pending, self.timer) = (0..0, None, None);
        }
    }

    fn next_reached(&mut self, cx: &mut Context<'_>) -> Option<Reached> {
        for at in &mut self.untried {
            let mut attempt = self.transport.attempt(self.routes, at);
            match attempt.as_mut().poll(cx) {
                Poll::Ready(reached) => return Some(reached),
                Poll::Pending => self.pending.get_or_insert_default().push(attempt),
            }
        }
        let Poll::Ready(reached) = self.pending.as_mut()?.poll_next_unpin(cx) else { return None };
        reached
    }

    /// Connects, and then reads. Returns whether the run can go on.
    #[inline]
    pub(super) fn read(
        &mut self,
        peers: &mut Peers,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) -> bool {
        if !self.untried.is_empty() || self.pending.is_some() {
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
        while let Some(reached) = self.next_reached(cx) {
            match reached {
                Reached::Peer(at, Ok(connection)) => {
                    peers.attach(at, connection, to_peers[at].take_outcome());
                }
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
            if let Some(is_connected) = peers.is_late_but_connected(at) {
                peers.fail_peer(at, route.timed_out(limit, is_connected));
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
            Some((route, peers.is_late_but_connected(at).filter(|_| peers.is_awaited(at))?))
        });
        let (route, is_connected) = late.unwrap_or_else(|| {
            (&self.routes.to_families[admission.first_not_listening().unwrap_or(0)], false)
        });
        route.overdue(limit, is_connected)
    }
}

//! Asks the transport for the connections of a process.
//!
//! It goes on after the process has started, since that does not wait for peers that may fail.

use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;

use smallvec::SmallVec;

use super::admission::Admission;
use crate::error::Error;
use crate::run::clock::Deadline;
use crate::transport::{Callers, Connection, Early, Route, Transport};
use crate::wire::{FEW, Peers, Session};

/// The routes of a process.
pub(super) struct Routes {
    /// In the order of the session's peers.
    pub(super) to_peers: SmallVec<[Route; FEW]>,
    /// In the order of the open families that the process admits.
    pub(super) to_families: Vec<Route>,
}

enum Reached {
    Peer(usize, io::Result<Box<dyn Connection>>),
    Family(usize, io::Result<Callers>),
}

pub(super) struct Dialer<'a> {
    routes: &'a Routes,
    /// The attempts that have not been polled. With a kept connection, one poll is all they need.
    fresh: SmallVec<[BoxFuture<'a, Reached>; FEW]>,
    pending: Option<FuturesUnordered<BoxFuture<'a, Reached>>>,
    /// The connect timeout, until nobody is missing.
    limit: Option<Duration>,
    timer: Option<Deadline>,
    /// Set when one stage of the run hands over to the next, which then need not read again.
    pub(super) has_just_read: bool,
    /// Whether some peer cannot start without the hello of this process.
    pub(super) is_hello_awaited: bool,
}

impl<'a> Dialer<'a> {
    pub(super) fn new(routes: &'a Routes, transport: &'a impl Transport, limit: Duration) -> Self {
        let mut fresh = SmallVec::<[BoxFuture<'a, Reached>; FEW]>::new();
        for (at, route) in routes.to_peers.iter().enumerate() {
            fresh.push(Box::pin(async move { Reached::Peer(at, transport.connect(route).await) }));
        }
        for (at, route) in routes.to_families.iter().enumerate() {
            fresh.push(Box::pin(async move { Reached::Family(at, transport.admit(route).await) }));
        }
        fresh.reverse();
        let (pending, timer, has_just_read, is_hello_awaited) = Default::default();
        Self { routes, fresh, pending, limit: Some(limit), timer, has_just_read, is_hello_awaited }
    }

    pub(super) fn stop(&mut self) {
        (self.pending, self.limit, self.timer) = (None, None, None);
    }

    fn next_reached(&mut self, cx: &mut Context<'_>) -> Option<Reached> {
        while let Some(mut attempt) = self.fresh.pop() {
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
        session: &Session,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) -> bool {
        if std::mem::take(&mut self.has_just_read) {
            !session.peers().has_failed()
        } else if self.limit.is_none() {
            session.read(cx)
        } else {
            self.connect(session, admission, cx)
        }
    }

    fn connect(
        &mut self,
        session: &Session,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) -> bool {
        let Routes { to_peers, to_families } = self.routes;
        while let Some(reached) = self.next_reached(cx) {
            let mut peers = session.peers();
            match reached {
                Reached::Peer(at, Ok(connection)) => {
                    let (identity, early) = to_peers[at].take_outcome();
                    peers.attach(at, connection, identity);
                    self.is_hello_awaited |= early == Early::Neither;
                    if let Early::Process(terms) = early {
                        peers.trust(at, terms);
                    }
                }
                Reached::Peer(at, Err(error)) => match to_peers[at].failure(error) {
                    own if own.process() == Some(to_peers[at].process()) => peers.fail(own),
                    error => peers.fail_peer(at, error),
                },
                Reached::Family(at, Ok(callers)) => admission.listen(at, callers),
                Reached::Family(at, Err(error)) => peers.fail(to_families[at].cannot_admit(&error)),
            }
        }
        if !session.read(cx) {
            return false;
        }
        let mut peers = session.peers();
        if peers.counts().greeting > 0 || admission.first_not_listening().is_some() {
            let start = || Deadline::start(self.limit);
            let timer = peers.is_timed().then(|| self.timer.get_or_insert_with(start).poll(cx));
            let Some(Poll::Ready(limit)) = timer else { return true };
            self.give_up(&mut peers, admission, limit);
        }
        for (at, route) in to_peers.iter().enumerate() {
            peers.terms_of(at).into_iter().for_each(|terms| route.remember_peer(terms));
        }
        self.stop();
        !peers.has_failed()
    }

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

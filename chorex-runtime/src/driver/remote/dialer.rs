//! Asks the transport for the connections of a process.
//!
//! It goes on after the process has started, since that does not wait for peers that may fail.

use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;

use super::admission::Admission;
use crate::error::Error;
use crate::run::clock::Deadline;
use crate::transport::{Callers, Connection, Route, Transport};
use crate::wire::{Peers, Session};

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

pub(super) struct Dialer<'a> {
    routes: &'a Routes,
    attempts: FuturesUnordered<BoxFuture<'a, Reached>>,
    /// The connect timeout, until nobody is missing.
    timer: Option<Deadline>,
}

impl<'a> Dialer<'a> {
    pub(super) fn new(routes: &'a Routes, transport: &'a impl Transport, limit: Duration) -> Self {
        let attempts = FuturesUnordered::<BoxFuture<'a, Reached>>::new();
        for (at, route) in routes.to_peers.iter().enumerate() {
            attempts
                .push(Box::pin(async move { Reached::Peer(at, transport.connect(route).await) }));
        }
        for (at, route) in routes.to_families.iter().enumerate() {
            attempts
                .push(Box::pin(async move { Reached::Family(at, transport.admit(route).await) }));
        }
        Self { routes, attempts, timer: Some(Deadline::start(Some(limit))) }
    }

    /// Connects, and then reads. Returns whether the run can go on.
    #[inline]
    pub(super) fn read(
        &mut self,
        session: &Session,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) -> bool {
        if self.timer.is_none() { session.read(cx) } else { self.connect(session, admission, cx) }
    }

    fn connect(
        &mut self,
        session: &Session,
        admission: &mut Admission,
        cx: &mut Context<'_>,
    ) -> bool {
        let Routes { to_peers, to_families } = self.routes;
        while let Poll::Ready(Some(reached)) = self.attempts.poll_next_unpin(cx) {
            let mut peers = session.peers();
            match reached {
                Reached::Peer(at, Ok(connection)) => {
                    peers.attach(at, connection, to_peers[at].take_identity());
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
            let timer = self.timer.as_mut().map(|timer| timer.poll(cx));
            let Some(Poll::Ready(limit)) = timer else { return true };
            self.give_up(&mut peers, admission, limit);
        }
        self.timer = None;
        self.attempts.clear();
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

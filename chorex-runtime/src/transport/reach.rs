//! What a run gets when it asks its transport for a peer.

use std::io;

use futures_util::TryFutureExt;
use futures_util::future::BoxFuture;

use super::{Conduit, Connection, Route, Transport, conduit};
use crate::identity::Identity;
use crate::wire::Terms;

/// With a kept connection there is nothing to wait for, and a future would cost a short run much.
#[doc(hidden)]
pub enum Reach<'a> {
    Now(Connected),
    Later(BoxFuture<'a, io::Result<Connected>>),
}

/// The way to a peer, with what its transport knows of the far end.
pub struct Connected {
    pub(crate) conduit: Box<dyn Conduit>,
    pub(crate) identity: Identity,
    pub(crate) early: Early,
}

impl Connected {
    pub(crate) fn new(connection: Box<dyn Connection>, identity: Identity) -> Self {
        Self { conduit: conduit::from_connection(connection), identity, early: Early::Neither }
    }
}

/// Which of the two processes has started before its call was accepted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(not(any(feature = "tcp", feature = "nats")), allow(dead_code))]
pub(crate) enum Early {
    #[default]
    Neither,
    /// With what the peer's hello said in an earlier run.
    Process(Terms),
    Peer,
}

impl<'a> Reach<'a> {
    /// What a transport gives that has only `connect`.
    pub fn by_connecting(transport: &'a (impl Transport + ?Sized), route: &'a Route) -> Self {
        let attempt = transport.connect(route).map_ok(conduit::from_connection);
        Self::Later(Box::pin(attempt.map_ok(|conduit| route.take_outcome(conduit))))
    }

    /// The result of `Transport::connect`, for a transport of the user's that wraps a built-in one.
    #[cfg(any(feature = "tcp", feature = "nats"))]
    pub(super) async fn into_connection(self, route: &Route) -> io::Result<Box<dyn Connection>> {
        let Connected { conduit, identity, early } = match self {
            Self::Now(connected) => connected,
            Self::Later(attempt) => attempt.await?,
        };
        route.note_outcome(identity, early);
        Ok(conduit::into_connection(conduit))
    }
}

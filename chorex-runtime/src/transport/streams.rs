//! A transport over connections that already exist.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::{fmt, io};

use super::{Callers, Connection, Route, Transport, misconfigured, split_member};
use crate::identity::Identity;
use crate::lock::lock;

/// A transport for one run over connections that you have made: Unix sockets, a child process's
/// pipes, or [`tokio::io::duplex`] in a test.
#[derive(Default)]
#[must_use]
pub struct Streams(Mutex<BTreeMap<String, Box<dyn Connection>>>);

impl Streams {
    /// No connections yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the connection to `peer`, such as `gate` or `worker[2]`.
    ///
    /// The members of an open family are added in the same way, and admission closes after them.
    /// They get their indices in the order in which they answer.
    pub fn with(self, peer: impl Into<String>, connection: impl Connection) -> Self {
        lock(&self.0).insert(peer.into(), Box::new(connection));
        self
    }
}

impl Transport for Streams {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        let connection = lock(&self.0).remove(route.peer());
        connection.ok_or_else(|| misconfigured("`Streams` has no connection under that name"))
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        let is_member = |name: &String, _: &mut _| {
            split_member(name).is_some_and(|(family, _)| family == route.peer())
        };
        let members: Vec<_> = lock(&self.0).extract_if(.., is_member).collect();
        let callers = members.into_iter().map(|(_, connection)| (connection, Identity::default()));
        Ok(Box::pin(futures_util::stream::iter(callers)))
    }
}

impl fmt::Debug for Streams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Streams").field(&lock(&self.0).keys()).finish()
    }
}

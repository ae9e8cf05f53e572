//! The request for one connection, and the errors for not getting it.

use std::fmt::{self, Display};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::run::RunState;

/// The two processes that a [`Transport`](super::Transport) is asked to connect.
pub struct Route {
    run: Arc<RunState>,
    #[cfg_attr(not(feature = "nats"), expect(dead_code))]
    ids: (ProcessId, ProcessId),
    process: String,
    peer: String,
    last_reason: Mutex<Option<String>>,
}

impl Route {
    /// The process in this program, such as `gate` or `worker[2]`.
    pub fn process(&self) -> &str {
        &self.process
    }

    /// The process at the far end.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// True at exactly one of the two ends, so that it can be the one to call the other.
    pub fn leads(&self) -> bool {
        self.process < self.peer
    }

    /// Says why there is no connection yet. If time runs out, the error quotes the last reason.
    pub fn still_trying(&self, reason: impl Display) {
        *lock(&self.last_reason) = Some(reason.to_string());
    }

    pub(crate) fn new(run: &Arc<RunState>, process: ProcessId, peer: ProcessId) -> Self {
        let (ids, last_reason) = ((process, peer), Mutex::new(None));
        let (process, peer) = (run.name(process), run.name(peer));
        Self { run: run.clone(), ids, process, peer, last_reason }
    }

    /// Whether this process is the peer's parent in the breadth-first tree from `root`. Every
    /// process works out the same tree.
    #[cfg(feature = "nats")]
    pub(crate) fn is_parent_from(&self, root: &str) -> bool {
        let neighbours = self.run.sizes.neighbours();
        let root = self.run.processes().find(|&process| self.run.name(process) == root);
        let mut queue = std::collections::VecDeque::from_iter(root);
        let mut is_reached: Vec<_> = self.run.processes().map(|id| Some(id) == root).collect();
        while let Some(parent) = queue.pop_front() {
            for &child in &neighbours[parent.index()] {
                if !std::mem::replace(&mut is_reached[child.index()], true) {
                    if child == self.ids.1 {
                        return parent == self.ids.0;
                    }
                    queue.push_back(child);
                }
            }
        }
        false
    }

    pub(crate) fn failure(&self, error: io::Error) -> Error {
        let Self { process, peer, .. } = self;
        let (kind, culprit, predicate) = match error.kind() {
            io::ErrorKind::InvalidInput => {
                (ErrorKind::Config, process, format!("is not set up to reach `{peer}`"))
            }
            io::ErrorKind::PermissionDenied => {
                (ErrorKind::Refused, peer, format!("and `{process}` did not accept each other"))
            }
            _ => (ErrorKind::Unreachable, peer, format!("cannot be reached from `{process}`")),
        };
        Error::blame(kind, culprit.clone(), format_args!("{predicate}: {error}")).with_source(error)
    }

    pub(crate) fn timed_out(&self, timeout: Duration, is_connected: bool) -> Error {
        let (process, why) = (&self.process, self.why(is_connected));
        let predicate = format_args!("did not connect with `{process}` within {timeout:?}{why}");
        Error::blame(ErrorKind::Unreachable, self.peer.clone(), predicate)
    }

    pub(crate) fn overdue(&self, limit: Duration, is_connected: bool) -> Error {
        let Self { process, peer, .. } = self;
        let (protocol, why) = (self.run.protocol.name, self.why(is_connected));
        let message = format!(
            "`{protocol}` passed its deadline of {limit:?}\n  \
             `{process}` was waiting to connect with `{peer}`{why}"
        );
        Error::new(ErrorKind::Deadline, message)
    }

    fn why(&self, is_connected: bool) -> String {
        match &*lock(&self.last_reason) {
            _ if is_connected => ": there is a connection, but no hello came".to_owned(),
            Some(reason) => format!(": {reason}"),
            None => String::new(),
        }
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Route").field("process", &self.process).field("peer", &self.peer).finish()
    }
}

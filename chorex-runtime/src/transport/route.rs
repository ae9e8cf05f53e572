//! The request for one connection, and the errors for not getting it.

use std::fmt::{self, Display};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Cause, Explanation};
use crate::error::{Error, ErrorKind};
use crate::identity::Identity;
use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::run::RunState;
use crate::wire::Me;

/// The two processes that a [`Transport`](super::Transport) is asked to connect.
pub struct Route {
    run: Arc<RunState>,
    me: Arc<Me>,
    ids: (ProcessId, ProcessId),
    process: String,
    peer: String,
    last_reason: Mutex<Option<String>>,
    delay: Mutex<Option<Explanation>>,
    identity: Mutex<Identity>,
}

impl Route {
    /// The process in this program, such as `gate` or `worker[2]`. A member of an open family has
    /// no index yet, and goes by the name of the family.
    pub fn process(&self) -> &str {
        &self.process
    }

    /// The process at the far end.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// True at exactly one of the two ends, so that it can be the one to call the other.
    pub fn leads(&self) -> bool {
        self.joins() || !self.run.definition(self.ids.1).is_open() && self.process < self.peer
    }

    /// Whether the process is a member of an open family, which the peer has to
    /// [admit](super::Transport::admit). Any number of them may connect at once, and they lead.
    pub fn joins(&self) -> bool {
        self.run.definition(self.ids.0).is_open()
    }

    /// Says who is at the far end of the connection, for `identity()` of a member.
    pub fn identify(&self, identity: Identity) {
        *lock(&self.identity) = identity;
    }

    /// Says why there is no connection yet. If time runs out, the error quotes the last reason.
    pub fn still_trying(&self, reason: impl Display) {
        *lock(&self.last_reason) = Some(reason.to_string());
    }

    pub(crate) fn new(
        run: &Arc<RunState>,
        me: &Arc<Me>,
        process: ProcessId,
        peer: ProcessId,
    ) -> Self {
        let (ids, (last_reason, delay, identity)) = ((process, peer), Default::default());
        let [process, peer] = [process, peer].map(|id| match run.definition(id).is_open() {
            true => run.definition(id).name.to_owned(),
            false => run.name(id),
        });
        Self { run: run.clone(), me: me.clone(), ids, process, peer, last_reason, delay, identity }
    }

    #[cfg(any(feature = "tcp", feature = "nats"))]
    pub(super) fn limits(&self) -> &super::Limits {
        &self.me.limits
    }

    /// Adds to the error if time runs out before there is a connection.
    #[cfg(any(feature = "tcp", feature = "nats"))]
    pub(super) fn explain_delay(
        &self,
        explain: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) {
        *lock(&self.delay) = Some(Explanation(Box::new(explain)));
    }

    /// Adds to the error if a neighbour of the process goes silent.
    #[cfg(feature = "nats")]
    pub(super) fn explain_silence(
        &self,
        explain: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) {
        self.me.silence.get_or_init(|| Explanation(Box::new(explain)));
    }

    pub(crate) fn take_identity(&self) -> Identity {
        std::mem::take(&mut lock(&self.identity))
    }

    /// Whether this process is the peer's parent in the breadth-first tree from `root`. Every
    /// process works out the same tree.
    #[cfg(any(feature = "tcp", feature = "nats"))]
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
        if let Some(cause) = Cause::of(&error) {
            return cause.blame(process, peer).with_source(error);
        }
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

    pub(crate) fn cannot_admit(&self, why: &dyn Display) -> Error {
        let predicate = format_args!("cannot admit members of `{}`: {why}", self.peer);
        Error::blame(ErrorKind::Config, self.process.clone(), predicate)
    }

    pub(crate) fn timed_out(&self, timeout: Duration, is_connected: bool) -> Error {
        let (process, why) = (&self.process, self.why(is_connected));
        let doubt = self.doubt_about_size();
        let predicate =
            format_args!("did not connect with `{process}` within {timeout:?}{why}{doubt}");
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

    /// A peer that takes the family to be smaller does not wait for this member, and says nothing.
    fn doubt_about_size(&self) -> String {
        let definition = self.run.definition(self.ids.0);
        if !definition.has_range() {
            return String::new();
        }
        let (family, size) = (definition.name, self.run.sizes.of(self.run.locate(self.ids.0).0));
        format!(" (check that it is also set up for {size} replicas of `{family}`)")
    }

    fn why(&self, is_connected: bool) -> String {
        if is_connected {
            return ": there is a connection, but no hello came".to_owned();
        }
        let reason = lock(&self.last_reason).as_ref().map(|reason| format!(": {reason}"));
        let trouble = lock(&self.delay).as_ref().and_then(|Explanation(explain)| explain());
        let trouble = trouble.map(|trouble| format!(" (`{}`: {trouble})", self.process));
        reason.into_iter().chain(trouble).collect()
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Route").field("process", &self.process).field("peer", &self.peer).finish()
    }
}

//! The request for one connection, and the errors for not getting it.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use super::Cause;
#[cfg(any(feature = "tcp", feature = "nats"))]
use super::trunk::Trunk;
use crate::error::{Error, ErrorKind};
use crate::identity::Identity;
use crate::lock::lock;
use crate::protocol::{ProcessId, Replicas};
use crate::run::RunState;
use crate::wire::{Me, Terms};

/// The two processes that a [`Transport`](super::Transport) is asked to connect.
pub struct Route(Arc<Ends>);

struct Ends {
    run: Arc<RunState>,
    me: Arc<Me>,
    ids: (ProcessId, ProcessId),
    process: Cow<'static, str>,
    peer: Cow<'static, str>,
    notes: Mutex<Notes>,
}

/// What the transport has said of the route.
#[derive(Default)]
struct Notes {
    last_reason: Option<String>,
    /// Looks for trouble that would explain a timeout, at the moment when it has passed.
    trouble: Option<Box<dyn Fn() -> Option<String> + Send + Sync>>,
    identity: Identity,
    early: Early,
    /// Whether messages are at a peer that has not turned them down.
    may_have_acted: bool,
    #[cfg(any(feature = "tcp", feature = "nats"))]
    trunk: Option<Arc<Trunk>>,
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

impl Route {
    /// The process in this program, such as `gate` or `worker[2]`. A member of an open family has
    /// no index yet, and goes by the name of the family.
    pub fn process(&self) -> &str {
        &self.0.process
    }

    /// The process at the far end.
    pub fn peer(&self) -> &str {
        &self.0.peer
    }

    /// True at exactly one of the two ends, so that it can be the one to call the other.
    pub fn leads(&self) -> bool {
        self.joins()
            || !self.0.run.definition(self.0.ids.1).is_open() && self.process() < self.peer()
    }

    /// Whether the process is a member of an open family, which the peer has to
    /// [admit](super::Transport::admit). Any number of them may connect at once, and they lead.
    pub fn joins(&self) -> bool {
        self.0.run.definition(self.0.ids.0).is_open()
    }

    /// Says who is at the far end of the connection, for `identity()` of a member.
    pub fn identify(&self, identity: Identity) {
        self.notes().identity = identity;
    }

    /// Says why there is no connection yet. If time runs out, the error quotes the last reason.
    pub fn still_trying(&self, reason: impl Display) {
        self.notes().last_reason = Some(reason.to_string());
    }

    pub(crate) fn new(
        run: &Arc<RunState>,
        me: &Arc<Me>,
        process: ProcessId,
        peer: ProcessId,
    ) -> Self {
        let ids = (process, peer);
        let [process, peer] = [process, peer].map(|id| match run.definition(id).replicas {
            Replicas::Single | Replicas::Open => run.definition(id).name.into(),
            _ => run.name(id).into(),
        });
        let (run, me, notes) = (run.clone(), me.clone(), Mutex::default());
        Self(Arc::new(Ends { run, me, ids, process, peer, notes }))
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        lock(&self.0.notes)
    }

    /// What the transport has said of the connection that it has made.
    pub(crate) fn take_outcome(&self) -> (Identity, Early) {
        let mut notes = self.notes();
        (std::mem::take(&mut notes.identity), notes.early)
    }

    /// Notes that the peer has shown that it runs this protocol, so that later runs need not wait.
    #[cfg_attr(not(any(feature = "tcp", feature = "nats")), expect(unused_variables))]
    pub(crate) fn remember_peer(&self, terms: Terms) {
        #[cfg(any(feature = "tcp", feature = "nats"))]
        if let Some(trunk) = self.notes().trunk.take() {
            trunk.remember(self.protocol(), terms);
        }
    }

    pub(crate) fn failure(&self, error: io::Error) -> Error {
        let (process, peer) = (self.process(), self.peer());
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
        Error::blame(kind, culprit.to_owned(), format_args!("{predicate}: {error}"))
            .with_source(error)
    }

    pub(crate) fn cannot_admit(&self, why: &dyn Display) -> Error {
        let predicate = format_args!("cannot admit members of `{}`: {why}", self.peer());
        Error::blame(ErrorKind::Config, self.process().to_owned(), predicate)
    }

    pub(crate) fn timed_out(&self, timeout: Duration, is_connected: bool) -> Error {
        let (process, why) = (self.process(), self.why(is_connected));
        if self.notes().may_have_acted {
            let predicate = format_args!(
                "went silent: it was sent the first messages of `{process}`, and has not answered \
                 within {timeout:?}"
            );
            return Error::blame(ErrorKind::Silent, self.peer().to_owned(), predicate);
        }
        let doubt = self.doubt_about_size();
        let predicate =
            format_args!("did not connect with `{process}` within {timeout:?}{why}{doubt}");
        Error::blame(ErrorKind::Unreachable, self.peer().to_owned(), predicate)
    }

    pub(crate) fn overdue(&self, limit: Duration, is_connected: bool) -> Error {
        let (process, peer) = (self.process(), self.peer());
        let (protocol, why) = (self.0.run.protocol.name, self.why(is_connected));
        let message = format!(
            "`{protocol}` passed its deadline of {limit:?}\n  \
             `{process}` was waiting to connect with `{peer}`{why}"
        );
        Error::new(ErrorKind::Deadline, message)
    }

    /// A peer that takes the family to be smaller does not wait for this member, and says nothing.
    fn doubt_about_size(&self) -> String {
        let definition = self.0.run.definition(self.0.ids.0);
        if !definition.has_range() {
            return String::new();
        }
        let (family, size) =
            (definition.name, self.0.run.sizes.of(self.0.run.locate(self.0.ids.0).0));
        format!(" (check that it is also set up for {size} replicas of `{family}`)")
    }

    fn why(&self, is_connected: bool) -> String {
        let notes = self.notes();
        if is_connected && !matches!(notes.early, Early::Process(_)) {
            return ": there is a connection, but no hello came".to_owned();
        }
        let reason = notes.last_reason.as_deref().or(is_connected.then_some("it has not answered"));
        let trouble = notes.trouble.as_ref().and_then(|explain| explain());
        let trouble = trouble.map(|trouble| format!(" (`{}`: {trouble})", self.process()));
        reason.map(|reason| format!(": {reason}")).into_iter().chain(trouble).collect()
    }
}

/// What only the built-in transports use.
#[cfg(any(feature = "tcp", feature = "nats"))]
impl Route {
    pub(super) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    pub(super) fn limits(&self) -> &super::Limits {
        &self.0.me.limits
    }

    pub(super) fn protocol(&self) -> &'static crate::protocol::Protocol {
        self.0.run.protocol
    }

    /// Adds to the error if time runs out before there is a connection.
    pub(super) fn explain_delay(
        &self,
        explain: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) {
        self.notes().trouble = Some(Box::new(explain));
    }

    pub(super) fn note_outcome(&self, identity: Identity, early: Early) {
        let mut notes = self.notes();
        (notes.identity, notes.early) = (identity, early);
        notes.may_have_acted = matches!(early, Early::Process(_));
    }

    pub(super) fn set_may_have_acted(&self, may_have_acted: bool) {
        self.notes().may_have_acted = may_have_acted;
    }

    /// Says on which trunk the call was accepted.
    pub(super) fn note_trunk(&self, trunk: &Arc<Trunk>) {
        self.notes().trunk = Some(trunk.clone());
    }

    /// Whether the peer talks to no process but this one.
    #[cfg(feature = "tcp")]
    pub(super) fn is_only_neighbour(&self) -> bool {
        let (Ends { run, ids: (process, peer), .. }, mut is_only) = (&*self.0, true);
        run.sizes.for_each_link_of(run.locate(*peer), |other| is_only &= other == *process);
        is_only
    }

    /// Whether this process is the peer's parent in the breadth-first tree from `root`. Every
    /// process works out the same tree.
    pub(super) fn is_parent_from(&self, root: &str) -> bool {
        if root == self.process() && !self.joins() {
            return true;
        }
        let Ends { run, ids, .. } = &*self.0;
        let neighbours = run.sizes.neighbours();
        let root = run.processes().find(|&process| run.name(process) == root);
        let mut queue = std::collections::VecDeque::from_iter(root);
        let mut is_reached: Vec<_> = run.processes().map(|id| Some(id) == root).collect();
        while let Some(parent) = queue.pop_front() {
            for &child in &neighbours[parent.index()] {
                if !std::mem::replace(&mut is_reached[child.index()], true) {
                    if child == ids.1 {
                        return parent == ids.0;
                    }
                    queue.push_back(child);
                }
            }
        }
        false
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Route")
            .field("process", &self.process())
            .field("peer", &self.peer())
            .finish()
    }
}

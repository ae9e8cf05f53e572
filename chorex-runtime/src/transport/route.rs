//! The request for one connection, and the errors for not getting it.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Duration;

#[cfg(any(feature = "tcp", feature = "nats"))]
use super::trunk::Trunk;
use super::{Cause, Conduit, Connected, Early, Limits};
use crate::error::{Error, ErrorKind};
use crate::identity::Identity;
use crate::lock::lock;
use crate::protocol::{Definition, ProcessId};
use crate::run::RunState;
use crate::sizes::Sizes;
use crate::wire::{FNV_START, Progress, Terms, fnv};

/// The two processes that a [`Transport`](super::Transport) is asked to connect.
pub struct Route(Arc<Ends>);

#[cfg_attr(not(all(feature = "tcp", feature = "nats")), allow(dead_code))]
struct Ends {
    sizes: Sizes,
    limits: Limits,
    process: End,
    peer: End,
    /// A hash of the two names, and of whether the process joins.
    key: u64,
    /// Whether the peer talks to no process but this one.
    is_only_neighbour: bool,
    /// A short run has none.
    notes: OnceLock<Box<Mutex<Notes>>>,
    /// Where the call was accepted, unless that trunk is known to lead to this protocol.
    #[cfg(any(feature = "tcp", feature = "nats"))]
    trunk: OnceLock<Arc<Trunk>>,
}

#[cfg_attr(not(any(feature = "tcp", feature = "nats")), allow(dead_code))]
struct End {
    id: ProcessId,
    /// That of its definition.
    position: usize,
    name: Cow<'static, str>,
}

/// What the transport has said of the route.
#[derive(Default)]
struct Notes {
    last_reason: Option<String>,
    /// Looks for trouble that would explain a timeout, at the moment when it has passed.
    trouble: Option<Box<dyn Fn() -> Option<String> + Send + Sync>>,
    identity: Identity,
    early: Early,
    messages: Messages,
}

/// Where the messages of an early call are.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Messages {
    /// At a peer that may act on them.
    #[default]
    Sent,
    /// The call was turned down, and they wait for another.
    #[cfg_attr(not(any(feature = "tcp", feature = "nats")), expect(dead_code))]
    Returned,
    /// The error of the run says that nobody has had them, so nobody may get them.
    Withheld,
}

impl Route {
    /// The process in this program, such as `gate` or `worker[2]`. A member of an open family has
    /// no index yet, and goes by the name of the family.
    pub fn process(&self) -> &str {
        &self.0.process.name
    }

    /// The process at the far end.
    pub fn peer(&self) -> &str {
        &self.0.peer.name
    }

    /// True at exactly one of the two ends, so that it can be the one to call the other.
    pub fn leads(&self) -> bool {
        self.joins() || !self.definition(&self.0.peer).is_open() && self.process() < self.peer()
    }

    /// Whether the process is a member of an open family, which the peer has to
    /// [admit](super::Transport::admit). Any number of them may connect at once, and they lead.
    pub fn joins(&self) -> bool {
        self.definition(&self.0.process).is_open()
    }

    /// Says who is at the far end of the connection, for `identity()` of a member.
    pub fn identify(&self, identity: Identity) {
        self.notes().identity = identity;
    }

    /// Says why there is no connection yet. If time runs out, the error quotes the last reason.
    pub fn still_trying(&self, reason: impl Display) {
        self.notes().last_reason = Some(reason.to_string());
    }

    pub(crate) fn new(run: &RunState, limits: Limits, process: ProcessId, peer: ProcessId) -> Self {
        let mut is_only_neighbour = true;
        run.sizes.for_each_link_of(run.locate(peer), |other| is_only_neighbour &= other == process);
        let joins = u8::from(run.definition(process).is_open());
        let [process, peer] = [process, peer].map(|id| {
            let name = match run.definition(id) {
                family if family.is_family() && !family.is_open() => run.name(id).into(),
                definition => definition.name.into(),
            };
            End { id, position: run.locate(id).0, name }
        });
        Self(Arc::new(Ends {
            sizes: run.sizes.clone(),
            limits,
            key: fnv(FNV_START, process.name.bytes().chain([joins]).chain(peer.name.bytes())),
            process,
            peer,
            is_only_neighbour,
            notes: OnceLock::new(),
            #[cfg(any(feature = "tcp", feature = "nats"))]
            trunk: OnceLock::new(),
        }))
    }

    /// Forgets a run that has ended, unless the transport still has a hold on the route.
    pub(crate) fn renew(&mut self) -> Option<()> {
        let ends = Arc::get_mut(&mut self.0)?;
        if let Some(notes) = ends.notes.get_mut() {
            **notes = Mutex::default();
        }
        #[cfg(any(feature = "tcp", feature = "nats"))]
        ends.trunk.take();
        Some(())
    }

    fn definition(&self, end: &End) -> &'static Definition {
        &self.0.sizes.protocol.definitions[end.position]
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        lock(self.0.notes.get_or_init(Box::default))
    }

    /// Adds what the transport has said of the `conduit` that it has made.
    pub(super) fn take_outcome(&self, conduit: Box<dyn Conduit>) -> Connected {
        let mut notes = self.notes();
        Connected { conduit, identity: std::mem::take(&mut notes.identity), early: notes.early }
    }

    /// Notes that the peer has shown that it runs this protocol, so that later runs need not wait.
    #[cfg_attr(not(any(feature = "tcp", feature = "nats")), expect(unused_variables))]
    pub(crate) fn remember_peer(&self, terms: impl FnOnce() -> Option<Terms>) {
        #[cfg(any(feature = "tcp", feature = "nats"))]
        if let Some(trunk) = self.0.trunk.get()
            && let Some(terms) = terms()
        {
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

    pub(crate) fn timed_out(&self, timeout: Duration, progress: Progress) -> Error {
        let (process, why) = (self.process(), self.why(progress));
        if progress == Progress::CalledEarly && self.notes().messages == Messages::Sent {
            let predicate = format_args!(
                "went silent: it was sent the first messages of `{process}`, and has not answered \
                 within {timeout:?}"
            );
            return Error::blame(ErrorKind::Silent, self.peer().to_owned(), predicate);
        }
        self.notes().messages = Messages::Withheld;
        let doubt = self.doubt_about_size();
        let predicate =
            format_args!("did not connect with `{process}` within {timeout:?}{why}{doubt}");
        Error::blame(ErrorKind::Unreachable, self.peer().to_owned(), predicate)
    }

    pub(crate) fn overdue(&self, limit: Duration, progress: Progress) -> Error {
        let (process, peer) = (self.process(), self.peer());
        let (protocol, why) = (self.0.sizes.protocol.name, self.why(progress));
        let message = format!(
            "`{protocol}` passed its deadline of {limit:?}\n  \
             `{process}` was waiting to connect with `{peer}`{why}"
        );
        Error::new(ErrorKind::Deadline, message)
    }

    /// A peer that takes the family to be smaller does not wait for this member, and says nothing.
    fn doubt_about_size(&self) -> String {
        let definition = self.definition(&self.0.process);
        if !definition.has_range() {
            return String::new();
        }
        let (family, size) = (definition.name, self.0.sizes.of(self.0.process.position));
        format!(" (check that it is also set up for {size} replicas of `{family}`)")
    }

    fn why(&self, progress: Progress) -> String {
        let obvious = match progress {
            Progress::NotConnected => None,
            Progress::CalledEarly => Some("it has not answered"),
            Progress::Connected => return ": there is a connection, but no hello came".to_owned(),
        };
        let notes = self.notes();
        let reason = notes.last_reason.as_deref().or(obvious);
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

    pub(super) fn limits(&self) -> &Limits {
        &self.0.limits
    }

    /// The same for all routes between two processes of these names.
    pub(super) fn key(&self) -> u64 {
        self.0.key
    }

    pub(super) fn lasting_process_name(&self) -> Cow<'static, str> {
        self.0.process.name.clone()
    }

    pub(super) fn protocol(&self) -> &'static crate::protocol::Protocol {
        self.0.sizes.protocol
    }

    /// Adds to the error if time runs out before there is a connection.
    pub(super) fn explain_delay(
        &self,
        explain: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) {
        self.notes().trouble = Some(Box::new(explain));
    }

    /// Keeps what the result of `Transport::connect` has no room for.
    pub(super) fn note_outcome(&self, identity: Identity, early: Early) {
        let mut notes = self.notes();
        (notes.identity, notes.early) = (identity, early);
    }

    /// Notes that an early call was turned down, or that another has taken its place.
    pub(super) fn set_turned_down(&self, is_turned_down: bool) {
        self.notes().messages = if is_turned_down { Messages::Returned } else { Messages::Sent };
    }

    /// Whether the peer has been reported as unreachable.
    pub(super) fn is_given_up(&self) -> bool {
        self.notes().messages == Messages::Withheld
    }

    /// Says on which trunk the call was accepted.
    pub(super) fn note_trunk(&self, trunk: &Arc<Trunk>) {
        self.0.trunk.get_or_init(|| trunk.clone());
    }

    /// Whether the peer talks to no process but this one.
    #[cfg(feature = "tcp")]
    pub(super) fn is_only_neighbour(&self) -> bool {
        self.0.is_only_neighbour
    }

    /// Whether this process is the peer's parent in the breadth-first tree from `root`. Every
    /// process works out the same tree.
    pub(super) fn is_parent_from(&self, root: &str) -> bool {
        if root == self.process() && !self.joins() {
            return true;
        }
        let Ends { sizes, process, peer, .. } = &*self.0;
        let (neighbours, root) = (sizes.neighbours(), find_process(sizes, root));
        let mut queue = std::collections::VecDeque::from_iter(root);
        let mut is_reached = vec![false; neighbours.len()];
        root.inspect(|root| is_reached[root.index()] = true);
        while let Some(parent) = queue.pop_front() {
            for &child in &neighbours[parent.index()] {
                if !std::mem::replace(&mut is_reached[child.index()], true) {
                    if child == peer.id {
                        return parent == process.id;
                    }
                    queue.push_back(child);
                }
            }
        }
        false
    }
}

/// The process with a name such as `gate` or `worker[2]`. That of an open family is the bare one.
#[cfg(any(feature = "tcp", feature = "nats"))]
fn find_process(sizes: &Sizes, name: &str) -> Option<ProcessId> {
    let (family, member) = super::split_member(name).unwrap_or((name, "0"));
    let (position, member) = (sizes.protocol.position_of(family)?, member.parse().ok()?);
    (member < sizes.places(position)).then(|| sizes.first_of(position).member(member))
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Route")
            .field("process", &self.process())
            .field("peer", &self.peer())
            .finish()
    }
}

//! This process and each of its neighbours, as the links and the connections share them.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::sync::{Arc, Mutex, OnceLock};

use smallvec::SmallVec;

use super::codec::Format;
use super::ends::Turn;
use super::flow::{Inbox, Outbox, Room};
use super::tunnel::Tunnels;
use crate::error::{Error, ErrorKind};
use crate::identity::Identity;
use crate::lock::lock;
use crate::protocol::{Definition, Protocol, Replicas};
use crate::transport::Limits;

/// Which process something is.
#[derive(Debug)]
pub(crate) struct Name {
    pub(crate) definition: &'static Definition,
    /// The position of the definition in its protocol.
    pub(crate) position: usize,
    /// Unset for a single process, and for a member of an open family until it is admitted.
    pub(crate) member: OnceLock<usize>,
}

impl Name {
    pub(crate) fn new(protocol: &Protocol, position: usize, member: usize) -> Self {
        let definition = &protocol.definitions[position];
        let member = match definition.replicas {
            Replicas::Single | Replicas::Open => OnceLock::new(),
            _ => OnceLock::from(member),
        };
        Self { definition, position, member }
    }

    pub(super) fn text(&self) -> Cow<'static, str> {
        self.member.get().map_or(self.definition.name.into(), |_| self.to_string().into())
    }

    pub(crate) fn is_of_open_family(&self) -> bool {
        self.definition.is_open()
    }
}

impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.definition.name)?;
        self.member.get().map_or(Ok(()), |member| write!(f, "[{member}]"))
    }
}

/// The process in this program.
#[derive(Debug)]
pub(crate) struct Me {
    pub(crate) protocol: &'static Protocol,
    pub(crate) name: Name,
    pub(crate) limits: Limits,
    /// By definition. An open family counts as one.
    pub(crate) sizes: SmallVec<[usize; 4]>,
    /// The processes that may not fail, and whose failure only one that may can tell this one of.
    pub(crate) behind_fallible: Vec<String>,
    pub(crate) turn: Turn,
}

impl Me {
    pub(crate) fn may_fail(&self) -> bool {
        self.name.definition.may_fail
    }

    /// The name and the size of each family whose size comes from the deployment.
    pub(super) fn ranged_families(&self) -> impl Iterator<Item = (&'static str, usize)> {
        let families = self.protocol.definitions.iter().zip(&self.sizes);
        families.filter(|(it, _)| it.has_range()).map(|(it, &size)| (it.name, size))
    }
}

/// A process in another program, with the link to it and the link from it.
#[derive(Debug)]
pub(crate) struct Neighbour {
    pub(super) me: Arc<Me>,
    pub(crate) name: Name,
    pub(super) identity: OnceLock<Identity>,
    pub(super) outbox: Mutex<Outbox>,
    pub(super) inbox: Inbox,
    /// Only once the two have played in a part.
    pub(super) tunnels: OnceLock<Box<Mutex<Tunnels>>>,
}

/// How many messages the links with a neighbour hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rooms {
    pub(crate) outgoing: Room,
    pub(crate) incoming: Room,
}

impl Default for Rooms {
    fn default() -> Self {
        Self { outgoing: Room::AtLeast(0), incoming: Room::AtLeast(0) }
    }
}

impl Neighbour {
    pub(crate) fn new(me: &Arc<Me>, name: Name, rooms: Rooms) -> Arc<Self> {
        let limit = me.limits.max_message_bytes as usize;
        Arc::new(Self {
            me: me.clone(),
            name,
            identity: OnceLock::new(),
            outbox: Mutex::new(Outbox::new(rooms.outgoing, limit, Format::of(me.limits.encoding))),
            inbox: Inbox::new(rooms.incoming, limit),
            tunnels: OnceLock::new(),
        })
    }

    pub(super) fn may_fail(&self) -> bool {
        self.name.definition.may_fail
    }

    /// Records the last format that it reads. Until then, it is taken to read them all.
    pub(super) fn set_readable_format(&self, format: Format) {
        lock(&self.outbox).buffer.format = format.min(Format::of(self.me.limits.encoding));
    }

    /// Ends it with `cause`, after what has arrived from it. What is sent to it is dropped.
    pub(super) fn fail(&self, cause: Error) {
        lock(&self.outbox).close();
        self.inbox.fail(cause);
        self.wake_tunnel();
    }

    pub(super) fn blame(&self, kind: ErrorKind, predicate: impl Display) -> Error {
        Error::blame(kind, self.name.to_string(), predicate)
    }
}

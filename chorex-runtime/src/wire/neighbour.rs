//! This process and each of its neighbours, as the links and the connections share them.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use smallvec::SmallVec;

use super::codec::Format;
use super::ends::Turn;
use super::flow::{Inbox, Outbox, Room, spare};
use super::peer::LINGER;
use super::tunnel::Tunnels;
use crate::error::{Error, ErrorKind};
use crate::identity::Identity;
use crate::lock::QuickLock;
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

/// How a process makes sure that its peers are still there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Upkeep {
    pub(super) has_heartbeats: bool,
    /// How long a peer that may fail has to confirm the end of the process, if there is a limit.
    pub(crate) grace: Option<Duration>,
}

impl Upkeep {
    /// For a part. Its outer run notices a peer that is lost. The player of a role that may fail
    /// goes on after the part, so it must get all its data.
    pub(crate) const LEFT_TO_OUTER_RUN: Self = Self { has_heartbeats: false, grace: None };
}

impl Default for Upkeep {
    fn default() -> Self {
        Self { has_heartbeats: true, grace: Some(LINGER) }
    }
}

/// The process in this program.
#[derive(Debug)]
pub(crate) struct Me {
    pub(crate) protocol: &'static Protocol,
    /// That of the protocol with all its parts.
    pub(crate) fingerprint: u64,
    pub(crate) name: Name,
    pub(crate) limits: Limits,
    pub(crate) upkeep: Upkeep,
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
    rooms: Rooms,
    /// Only where the process can ask for it.
    pub(super) identity: OnceLock<Identity>,
    pub(super) outbox: QuickLock<Outbox>,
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
            rooms,
            identity: OnceLock::new(),
            outbox: QuickLock::new(Outbox::new(
                rooms.outgoing,
                limit,
                Format::of(me.limits.encoding),
            )),
            inbox: Inbox::new(rooms.incoming, limit),
            tunnels: OnceLock::new(),
        })
    }

    /// Forgets a run that has ended.
    pub(super) fn renew(&mut self) {
        let Self { me, name: _, rooms, identity, outbox, inbox, tunnels } = self;
        let (limit, outbox) = (me.limits.max_message_bytes as usize, outbox.get_mut());
        let bytes = spare(std::mem::take(&mut outbox.buffer.bytes));
        *outbox = Outbox::new(rooms.outgoing, limit, Format::of(me.limits.encoding));
        outbox.buffer.bytes = bytes;
        outbox.buffer.bytes.clear();
        inbox.renew(rooms.incoming, limit);
        (*identity, *tunnels) = Default::default();
    }

    pub(super) fn may_fail(&self) -> bool {
        self.name.definition.may_fail
    }

    /// Only the members of a family are asked who they are, and in a part any process may play one.
    pub(super) fn identify(&self, identity: Identity) {
        if self.name.definition.is_family() || !self.me.protocol.parts.is_empty() {
            self.identity.get_or_init(|| identity);
        }
    }

    /// Ends it with `cause`, after what has arrived from it. What is sent to it is dropped.
    pub(super) fn fail(&self, cause: Error) {
        self.outbox.lock().close();
        self.inbox.fail(cause);
        self.wake_tunnel();
    }

    pub(super) fn blame(&self, kind: ErrorKind, predicate: impl Display) -> Error {
        Error::blame(kind, self.name.to_string(), predicate)
    }
}

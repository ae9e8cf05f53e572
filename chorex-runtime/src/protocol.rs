//! What the check found out about a network, as static data.

use std::fmt;
use std::ops::Range;

/// A checked network.
#[derive(Debug)]
pub struct Protocol {
    /// The name of its module.
    pub name: &'static str,
    /// The full path of its module.
    pub path: &'static str,
    /// A hash of its own communications, which local code does not affect.
    pub fingerprint: u64,
    /// Whether some process can reach code that surely fails, such as `todo!()`.
    pub has_sure_failure: bool,
    /// Whether some process has a race, a `close` or an `ended`, binds a member at run time, or
    /// may fail, or some family is open.
    pub has_races: bool,
    /// Its `async fn`s, in declaration order.
    pub definitions: &'static [Definition],
    /// Its links, grouped by the definitions that they join.
    pub lanes: &'static [LaneSpec],
    /// Its communications in the source.
    pub sites: &'static [Site],
    /// Its `run_with`s.
    pub parts: &'static [PartSpec],
    /// Whether a run can still end, whatever has happened in it.
    pub can_end: bool,
    /// Whether scripts can take the place of its processes.
    pub has_stand_ins: bool,
}

/// A place where a process plays a role of another module, or of its own.
pub struct PartSpec {
    /// That module.
    pub protocol: &'static Protocol,
    /// The sites at which the process meets the other players.
    pub sites: Range<u32>,
}

/// A protocol may be a part of itself, so this shows only the name.
impl fmt::Debug for PartSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PartSpec").field(&self.protocol.name).field(&self.sites).finish()
    }
}

/// One `async fn`: a plain process, or a family of them.
#[derive(Debug)]
pub struct Definition {
    /// The name of the function.
    pub name: &'static str,
    /// How many processes it stands for.
    pub replicas: Replicas,
    /// Whether it may be left waiting.
    pub service: bool,
    /// Whether the run goes on when it fails.
    pub may_fail: bool,
    /// Whether it was proved for every size. In a [`LinkSpec`], member 0 then stands for each.
    pub is_uniform: bool,
}

/// How many processes a definition stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replicas {
    /// It is a plain process.
    Single,
    /// A family of this size.
    Fixed(usize),
    /// The run chooses a size from the first to the second, inclusive.
    Between(usize, usize),
    /// The run chooses this size or a larger one.
    AtLeast(usize),
    /// Members join and leave during the run.
    Open,
}

/// All links from one definition to another. They share a message type.
#[derive(Debug)]
pub struct LaneSpec {
    /// The sending definition.
    pub from: usize,
    /// The receiving definition.
    pub to: usize,
    /// Whether the sender soon waits for an answer, and so never sends a long batch.
    pub is_answered: bool,
    /// The pairs of members that communicate, for each [case](crate::sizes::Sizes::case).
    pub links: &'static [&'static [LinkSpec]],
}

/// The queues from one process to some consecutive members. One for each would make rustc slow
/// on a family whose members all talk to each other.
#[derive(Debug)]
pub struct LinkSpec {
    /// The sending member.
    pub from: usize,
    /// The receiving members.
    pub to: Range<usize>,
    /// How many messages each link must hold for the network to be safe.
    pub capacity: usize,
    /// Whether it must hold no more than that, because the check relied on its being full.
    pub is_pinned: bool,
}

/// A communication in the source.
#[derive(Debug)]
pub struct Site {
    /// What it does.
    pub operation: Operation,
    /// The file that it is in.
    pub file: &'static str,
    /// Its line, counted from 1.
    pub line: u32,
}

/// A kind of communication.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Operation {
    /// Sending a value.
    Send,
    /// Receiving a value.
    Receive,
    /// Sending a label.
    Select,
    /// Receiving a label.
    Offer,
    /// Waiting for the first of several arms, as in `select!`.
    Race,
    /// Waiting for a peer to end.
    Ended,
    /// Closing the link from a peer.
    Close,
    /// Waiting for whichever member of a family is ready, as in `next()` and `as_ready()`.
    Next,
    /// Meeting another player of a part, as in `run_with`.
    Meet,
}

impl Operation {
    pub(crate) fn is_input(self) -> bool {
        match self {
            Self::Receive | Self::Offer | Self::Race | Self::Ended | Self::Next => true,
            Self::Send | Self::Select | Self::Close | Self::Meet => false,
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Send => "send",
            Self::Receive => "receive",
            Self::Select => "select",
            Self::Offer => "offer",
            Self::Race => "race",
            Self::Ended => "ended",
            Self::Close => "close",
            Self::Next => "next",
            Self::Meet => "meet",
        })
    }
}

/// A process's position among all members of all definitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ProcessId(pub(crate) u32);

const WHOLE_FAMILY: u32 = 1 << 31;

impl ProcessId {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }

    /// The given member of the family that starts at `self`.
    #[inline]
    pub(crate) fn member(self, member: usize) -> Self {
        Self(self.0 + member as u32)
    }

    /// Stands for a family as a whole, as the peer that a process waits for. It has only a name.
    pub(crate) fn whole_family(definition: usize) -> Self {
        Self(WHOLE_FAMILY | definition as u32)
    }

    pub(crate) fn as_whole_family(self) -> Option<usize> {
        (self.0 & WHOLE_FAMILY != 0).then_some((self.0 & !WHOLE_FAMILY) as usize)
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Definition {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        matches!(self.replicas, Replicas::Open)
    }

    pub(crate) const fn is_family(&self) -> bool {
        !matches!(self.replicas, Replicas::Single)
    }

    /// Whether each run chooses its size.
    pub(crate) fn has_range(&self) -> bool {
        matches!(self.replicas, Replicas::Between(..) | Replicas::AtLeast(_))
    }

    pub(crate) fn member_name(&self, member: usize) -> String {
        match self.replicas {
            Replicas::Single => self.name.to_owned(),
            _ => format!("{}[{member}]", self.name),
        }
    }
}

/// The family and the index in a name such as `worker[2]`. The index is not checked.
pub(crate) fn split_member(process: &str) -> Option<(&str, &str)> {
    process.strip_suffix(']')?.split_once('[')
}

impl Protocol {
    pub(crate) fn site(&self, site: u32) -> &Site {
        &self.sites[site as usize]
    }

    /// Whether each run chooses the size of some family.
    #[inline]
    pub(crate) fn has_ranges(&self) -> bool {
        self.definitions.iter().any(Definition::has_range)
    }

    /// The name of the part whose players meet at `site`.
    pub(crate) fn part_met_at(&self, site: u32) -> Option<&'static str> {
        self.parts.iter().find(|part| part.sites.contains(&site)).map(|part| part.protocol.name)
    }

    /// The fingerprint that peers compare. It covers every part that a run can get into, and
    /// without parts it is the protocol's own.
    #[cfg(feature = "wire")]
    pub(crate) fn full_fingerprint(&self) -> u64 {
        if self.parts.is_empty() {
            return self.fingerprint;
        }
        let (mut parts, mut unvisited) = (Vec::<&Self>::new(), Vec::from_iter(self.parts));
        while let Some(PartSpec { protocol, .. }) = unvisited.pop() {
            if !parts.iter().any(|known| std::ptr::eq(*known, *protocol)) {
                parts.push(protocol);
                unvisited.extend(protocol.parts);
            }
        }
        let parts = parts.iter().map(|part| (part.name, part.fingerprint));
        let bytes = (std::collections::BTreeSet::from_iter(parts).into_iter())
            .flat_map(|(name, fingerprint)| name.bytes().chain(fingerprint.to_le_bytes()));
        crate::wire::fnv(self.fingerprint, bytes)
    }
}

//! What the check found out about a network, as static data.

use std::fmt;
use std::ops::Range;

/// A checked network.
#[derive(Debug)]
pub struct Protocol {
    /// The name of its module.
    pub name: &'static str,
    /// A hash of its communications, which local code does not affect.
    pub fingerprint: u64,
    /// Whether some process can reach code that surely fails, such as `todo!()`.
    pub has_sure_failure: bool,
    /// Whether some process has a race, a `close` or an `ended`.
    pub has_races: bool,
    /// Its `async fn`s, in declaration order.
    pub definitions: &'static [Definition],
    /// Its links, grouped by the definitions that they join.
    pub lanes: &'static [LaneSpec],
    /// Its communications in the source.
    pub sites: &'static [Site],
}

/// One `async fn`: a plain process, or a family of them.
#[derive(Debug)]
pub struct Definition {
    /// The name of the function.
    pub name: &'static str,
    /// The size of the family, if it is one.
    pub replicas: Option<usize>,
    /// Whether it may be left waiting.
    pub service: bool,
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
    /// The pairs of members that communicate.
    pub links: &'static [LinkSpec],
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
}

impl Operation {
    pub(crate) fn is_input(self) -> bool {
        match self {
            Self::Receive | Self::Offer | Self::Race | Self::Ended => true,
            Self::Send | Self::Select | Self::Close => false,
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
        })
    }
}

/// A process's position among all members of all definitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ProcessId(pub(crate) u32);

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
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Definition {
    #[inline]
    pub(crate) fn members(&self) -> usize {
        self.replicas.unwrap_or(1)
    }

    pub(crate) fn member_name(&self, member: usize) -> String {
        match self.replicas {
            Some(_) => format!("{}[{member}]", self.name),
            None => self.name.to_owned(),
        }
    }
}

impl Protocol {
    pub(crate) fn process_count(&self) -> usize {
        self.definitions.iter().map(Definition::members).sum()
    }

    #[inline]
    pub(crate) fn first_of(&self, definition: usize) -> ProcessId {
        ProcessId(0).member(self.definitions[..definition].iter().map(Definition::members).sum())
    }

    /// Visits the far end of each link of a definition's member. It searches all links.
    pub(crate) fn for_each_link_of(
        &self,
        (definition, member): (usize, usize),
        mut visit: impl FnMut(ProcessId),
    ) {
        for lane in self.lanes {
            if lane.from == definition {
                let links = lane.links.iter().filter(|link| link.from == member);
                let members = links.flat_map(|link| link.to.clone());
                members.for_each(|to| visit(self.first_of(lane.to).member(to)));
            }
            if lane.to == definition {
                let links = lane.links.iter().filter(|link| link.to.contains(&member));
                links.for_each(|link| visit(self.first_of(lane.from).member(link.from)));
            }
        }
    }

    /// For each process, the far end of each of its links.
    pub(crate) fn neighbours(&self) -> Vec<Vec<ProcessId>> {
        let mut neighbours = vec![Vec::new(); self.process_count()];
        for (from, to, _) in self.links() {
            neighbours[from.index()].push(to);
            neighbours[to.index()].push(from);
        }
        neighbours
    }

    /// Each link, with its sender and its receiver.
    pub(crate) fn links(&self) -> impl Iterator<Item = (ProcessId, ProcessId, &'static LinkSpec)> {
        self.lanes.iter().flat_map(|lane| {
            let (from, to) = (self.first_of(lane.from), self.first_of(lane.to));
            lane.links.iter().flat_map(move |link| {
                link.to.clone().map(move |member| (from.member(link.from), to.member(member), link))
            })
        })
    }

    pub(crate) fn site(&self, site: u32) -> &Site {
        &self.sites[site as usize]
    }
}

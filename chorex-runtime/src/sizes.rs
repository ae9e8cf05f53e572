//! The size of each family in one run, and the processes and links that follow from it.

use std::sync::Arc;

use crate::error::{Error, ErrorKind};
use crate::protocol::{Definition, LaneSpec, LinkSpec, ProcessId, Protocol, Replicas};

/// The largest size that a run can give a family.
const MOST_MEMBERS: usize = 10_000_000;

/// The link with a member of a uniform family on which nothing is sent. Its end can still be seen.
static SILENT_LINK: LinkSpec = LinkSpec { from: 0, to: 0..1, capacity: 0, is_pinned: true };

/// A protocol, with a size for each of its families.
#[derive(Clone, Debug)]
pub struct Sizes {
    pub(crate) protocol: &'static Protocol,
    chosen: Option<Arc<Chosen>>,
}

#[derive(Debug)]
struct Chosen {
    /// By definition.
    sizes: Box<[usize]>,
    case: usize,
}

impl Definition {
    /// The least and the greatest size, if the run chooses it.
    fn range(&self) -> Option<(usize, usize)> {
        match self.replicas {
            Replicas::Between(least, most) => Some((least, most)),
            Replicas::AtLeast(least) => Some((least, MOST_MEMBERS)),
            Replicas::Single | Replicas::Fixed(_) | Replicas::Open => None,
        }
    }

    fn wrong_size(&self, size: usize, (least, most): (usize, usize)) -> Error {
        let allowed = match self.replicas {
            Replicas::AtLeast(_) if size < least => format!("at least {least}"),
            _ => format!("from {least} to {most}"),
        };
        let given = if size < least { size.to_string() } else { format!("more than {most}") };
        let name = self.name;
        let message = format!("the size of family `{name}` must be {allowed}, and is {given}");
        Error::new(ErrorKind::Config, message).with_process(name.to_owned())
    }
}

/// The members of a family and how many there are. An iterator that is too long for the family, or
/// endless, is not read to its end, and gives a count that [`Sizes::new`] refuses.
pub fn members<I: IntoIterator>(
    protocol: &Protocol,
    definition: usize,
    members: I,
) -> (Vec<I::Item>, usize) {
    let most = protocol.definitions[definition].range().map_or(0, |(_, most)| most);
    let members = members.into_iter();
    if members.size_hint().0 > most {
        return (Vec::new(), usize::MAX);
    }
    let members: Vec<_> = members.take(most.saturating_add(1)).collect();
    let count = members.len();
    (members, count)
}

impl Sizes {
    /// The sizes of a protocol in which no family has a range.
    #[inline]
    pub fn fixed(protocol: &'static Protocol) -> Self {
        Self { protocol, chosen: None }
    }

    /// Gives each definition that has a range its entry of `sizes`. Other entries are ignored.
    pub fn new(protocol: &'static Protocol, sizes: &[usize]) -> Result<Self, Error> {
        let mut case = 0;
        for (definition, &size) in protocol.definitions.iter().zip(sizes) {
            let Some((least, most)) = definition.range() else { continue };
            if !(least..=most).contains(&size) {
                return Err(definition.wrong_size(size, (least, most)));
            } else if !definition.is_uniform {
                case = case * (most - least + 1) + (size - least);
            }
        }
        Ok(Self { protocol, chosen: Some(Arc::new(Chosen { sizes: sizes.into(), case })) })
    }

    /// How many processes a definition starts with.
    #[inline]
    pub fn of(&self, definition: usize) -> usize {
        if self.protocol.definitions[definition].is_open() { 0 } else { self.places(definition) }
    }

    /// Which combination of sizes this is, among those that were checked one by one.
    #[inline]
    pub fn case(&self) -> usize {
        self.chosen.as_ref().map_or(0, |chosen| chosen.case)
    }

    /// How many ids a definition takes. An open family takes one, for its gate.
    #[inline]
    pub(crate) fn places(&self, definition: usize) -> usize {
        match self.protocol.definitions[definition].replicas {
            Replicas::Single | Replicas::Open => 1,
            Replicas::Fixed(size) => size,
            Replicas::Between(least, _) | Replicas::AtLeast(least) => {
                self.chosen.as_ref().map_or(least, |chosen| chosen.sizes[definition])
            }
        }
    }

    #[inline]
    pub(crate) fn process_count(&self) -> usize {
        self.first_of(self.protocol.definitions.len()).index()
    }

    #[inline]
    pub(crate) fn first_of(&self, definition: usize) -> ProcessId {
        ProcessId(0).member((0..definition).map(|earlier| self.places(earlier)).sum())
    }

    #[inline]
    fn specs(&self, lane: &LaneSpec) -> &'static [LinkSpec] {
        lane.links.get(self.case()).copied().unwrap_or_default()
    }

    /// Whether the lane has a uniform family at one end, and so a link for each pair of members.
    #[inline]
    fn is_complete(&self, lane: &LaneSpec) -> bool {
        let definitions = self.protocol.definitions;
        definitions[lane.from].is_uniform || definitions[lane.to].is_uniform
    }

    /// The link between two members in a complete lane.
    fn spec_between(&self, lane: &LaneSpec, from: usize, to: usize) -> &'static LinkSpec {
        let [from, to] = [(lane.from, from), (lane.to, to)].map(|(definition, member)| {
            if self.protocol.definitions[definition].is_uniform { 0 } else { member }
        });
        let mut specs = self.specs(lane).iter();
        specs.find(|spec| spec.from == from && spec.to.contains(&to)).unwrap_or(&SILENT_LINK)
    }

    /// The link of a lane that has just one, as that between two plain processes does.
    #[inline]
    pub(crate) fn only_link(&self, lane: &LaneSpec) -> Option<&'static LinkSpec> {
        match self.specs(lane) {
            [spec] if spec.to.len() == 1 && !self.is_complete(lane) => Some(spec),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn link_count(&self, lane: &LaneSpec) -> usize {
        match self.is_complete(lane) {
            true => self.places(lane.from) * self.places(lane.to),
            false => self.specs(lane).iter().map(|spec| spec.to.len()).sum(),
        }
    }

    /// Visits each link of a lane, with the member numbers of its sender and its receiver. Member 0
    /// of an open family stands for each that joins.
    #[inline]
    pub(crate) fn for_each_link_in(
        &self,
        lane: &LaneSpec,
        mut visit: impl FnMut(usize, usize, &'static LinkSpec),
    ) {
        if self.is_complete(lane) {
            return self.for_each_pair(lane, &mut visit);
        }
        for spec in self.specs(lane) {
            spec.to.clone().for_each(|to| visit(spec.from, to, spec));
        }
    }

    fn for_each_pair(
        &self,
        lane: &LaneSpec,
        visit: &mut dyn FnMut(usize, usize, &'static LinkSpec),
    ) {
        for from in 0..self.places(lane.from) {
            for to in 0..self.places(lane.to) {
                visit(from, to, self.spec_between(lane, from, to));
            }
        }
    }

    /// Visits the far end of each link of a definition's member. It searches all [`LinkSpec`]s.
    pub(crate) fn for_each_link_of(
        &self,
        (definition, member): (usize, usize),
        mut visit: impl FnMut(ProcessId),
    ) {
        for lane in self.protocol.lanes {
            let other = match (lane.from, lane.to) {
                (own, other) | (other, own) if own == definition => other,
                _ => continue,
            };
            let first = self.first_of(other);
            if self.is_complete(lane) {
                (0..self.places(other)).for_each(|peer| visit(first.member(peer)));
                continue;
            }
            for spec in self.specs(lane) {
                if lane.from == definition && spec.from == member {
                    spec.to.clone().for_each(|to| visit(first.member(to)));
                }
                if lane.to == definition && spec.to.contains(&member) {
                    visit(first.member(spec.from));
                }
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
    pub(crate) fn links(&self) -> Vec<(ProcessId, ProcessId, &'static LinkSpec)> {
        let mut links = Vec::new();
        for lane in self.protocol.lanes {
            let (senders, receivers) = (self.first_of(lane.from), self.first_of(lane.to));
            self.for_each_link_in(lane, |from, to, spec| {
                links.push((senders.member(from), receivers.member(to), spec));
            });
        }
        links
    }
}

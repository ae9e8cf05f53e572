//! Groups the ends of messages by type.
//!
//! A lane is all the links from one definition to another, and its messages are one enum. An end
//! is a send, a receive, or one label of a selection or an offer. Ends that can meet in some run
//! form a class, and each class is given one variant of its lane's enum.

use std::collections::{BTreeMap, HashMap};

use chorex_core::graph::UnionFind;
use chorex_core::template::{Accepted, Case};
use chorex_core::{Site, check, sequences};

use super::payloads::{End, Payload, PayloadFinder};
use crate::lower::program::{Operation, Program};
use crate::parse::Module;
use crate::tokens::{Errors, text};

#[derive(Default)]
pub struct Lanes {
    pub lanes: Vec<Lane>,
    /// For each site, the messages that it sends or can receive.
    ends: Vec<Vec<TypedEnd>>,
}

pub struct Lane {
    pub from: usize,
    pub to: usize,
    /// Sorted, so that their numbers do not depend on the order of the source.
    pub variants: Vec<Variant>,
    /// For each combination of sizes, the link of each sending and receiving member.
    pub links: Vec<BTreeMap<(usize, usize), Room>>,
    /// Whether the sender soon waits for an answer. The first link stands for all.
    pub is_answered: bool,
}

/// How many messages a link holds.
#[derive(Clone, Copy, PartialEq)]
pub struct Room {
    pub capacity: usize,
    /// Whether it must hold no more than that.
    pub is_pinned: bool,
}

pub struct Variant {
    /// The label and the type, as text.
    pub signature: String,
    pub label: Option<String>,
    pub payload: Payload,
    /// Set if it is a message of a meeting.
    pub ticket: Option<Ticket>,
}

impl Variant {
    /// Its label, or else its type as the sender writes it.
    pub fn name(&self) -> String {
        match (&self.label, &self.payload) {
            (Some(label), _) => label.clone(),
            (None, Payload::Fixed(ty) | Payload::Generic { sender: ty, .. }) => text::full(ty),
            (None, Payload::None | Payload::Unknown) => String::new(),
        }
    }
}

/// Which module the players of a part meet for.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Ticket {
    Other,
    /// The one that they are in.
    Own,
}

pub struct TypedEnd {
    pub label: Option<String>,
    /// `None` for a value that has no type because no run sends it.
    pub variant: Option<usize>,
    pub is_used: bool,
}

/// For each signature, the payload and the ends that have it.
type ClassesBySignature = BTreeMap<String, (Payload, Vec<usize>)>;

struct Classes<'a> {
    program: &'a Program,
    ends: Vec<End<'a>>,
    of_site: Vec<Vec<usize>>,
    sets: UnionFind,
}

impl Classes<'_> {
    fn end(&mut self, site: Site, label: Option<&str>) -> usize {
        let known = self.of_site[site.index()]
            .iter()
            .find(|&&end| self.ends[end].label.as_deref() == label);
        known.copied().unwrap_or_else(|| {
            let (communication, end) = (self.program.communication(site), self.sets.add());
            self.ends.push(End {
                site,
                communication,
                label: label.map(str::to_owned),
                is_used: false,
            });
            self.of_site[site.index()].push(end);
            end
        })
    }

    fn join_traffic(&mut self, Case { model, traffic, .. }: &Case) {
        let end_of = |classes: &mut Self, end: check::End| {
            classes.end(model.network.node(end.node).site, model.written_label(end.label))
        };
        for &used in &traffic.used {
            let used = end_of(self, used);
            self.ends[used].is_used = true;
        }
        for &(left, right) in &traffic.agreements {
            let (left, right) = (end_of(self, left), end_of(self, right));
            self.sets.join(left, right);
        }
    }
}

impl Lanes {
    pub fn new(
        module: &Module,
        program: &Program,
        accepted: Option<&Accepted>,
        errors: &mut Errors,
    ) -> Self {
        let mut classes = Classes {
            program,
            ends: Vec::new(),
            of_site: vec![Vec::new(); program.sites.len()],
            sets: UnionFind::default(),
        };
        let mut variants: BTreeMap<(usize, usize), ClassesBySignature> = BTreeMap::new();
        for (site, _, communication) in program.communications() {
            variants.entry(program.direction(site)).or_default();
            match communication.operation {
                Operation::Send | Operation::Receive => _ = classes.end(site, None),
                Operation::Ended | Operation::Close | Operation::Bind(_) => {}
                Operation::Select | Operation::Offer => communication
                    .labels
                    .iter()
                    .for_each(|label| _ = classes.end(site, Some(&label.name))),
            }
        }
        for &(owner, family) in &program.family_ports {
            variants.entry((owner, family)).or_default();
            variants.entry((family, owner)).or_default();
        }
        let cases = accepted.map_or(&[][..], |accepted| &accepted.cases);
        cases.iter().for_each(|case| classes.join_traffic(case));
        let mut members: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..classes.ends.len())
            .for_each(|end| members.entry(classes.sets.root(end)).or_default().push(end));

        let mut finder = PayloadFinder::new(module, program, errors);
        for class in members.into_values() {
            let mut ends: Vec<&End<'_>> = class.iter().map(|&end| &classes.ends[end]).collect();
            ends.sort_by_key(|end| (end.communication.operation.is_outgoing(), end.site));
            if let Some((signature, payload)) = finder.variant(&ends) {
                let lane = variants.entry(program.direction(ends[0].site)).or_default();
                lane.entry(signature).or_insert((payload, Vec::new())).1.extend(class);
            }
        }

        let mut variant_of = HashMap::new();
        let lanes = variants.into_iter().map(|((from, to), variants)| {
            let variants =
                variants.into_iter().enumerate().map(|(index, (signature, (payload, ends)))| {
                    let parts =
                        ends.iter().filter_map(|&end| program.part_at(classes.ends[end].site));
                    let ticket = parts
                        .map(|part| if part.is_own { Ticket::Own } else { Ticket::Other })
                        .max();
                    let label = classes.ends[ends[0]].label.clone();
                    variant_of.extend(ends.into_iter().map(|end| (end, index)));
                    Variant { signature, label, payload, ticket }
                });
            Lane {
                from,
                to,
                variants: variants.collect(),
                links: vec![BTreeMap::new(); cases.len().max(1)],
                is_answered: false,
            }
        });
        let mut lanes = Self { lanes: lanes.collect(), ends: Vec::new() };
        let typed = |&end: &usize| {
            let End { ref label, is_used, .. } = classes.ends[end];
            TypedEnd { label: label.clone(), variant: variant_of.get(&end).copied(), is_used }
        };
        lanes.ends = classes.of_site.iter().map(|ends| ends.iter().map(typed).collect()).collect();
        cases.iter().enumerate().for_each(|(index, case)| lanes.add_links(index, case));
        lanes
    }

    fn add_links(&mut self, case: usize, Case { model, links, .. }: &Case) {
        for &check::Link { from, to, capacity, is_pinned, .. } in links {
            let (sender, receiver) = (model.members[from.index()], model.members[to.index()]);
            let lane = self.between((sender.0, receiver.0));
            // The proof has links in both directions, even where the source uses one.
            let Some(lane) = self
                .lanes
                .get_mut(lane)
                .filter(|lane| (lane.from, lane.to) == (sender.0, receiver.0))
            else {
                continue;
            };
            if lane.links[case].is_empty() {
                lane.is_answered = sequences::is_answered(&model.network, from, to);
            }
            lane.links[case].insert((sender.1, receiver.1), Room { capacity, is_pinned });
        }
    }

    pub fn between(&self, direction: (usize, usize)) -> usize {
        self.lanes.partition_point(|lane| (lane.from, lane.to) < direction)
    }

    pub fn ends(&self, site: Site) -> &[TypedEnd] {
        &self.ends[site.index()]
    }

    pub fn end(&self, site: Site, label: Option<&str>) -> Option<&TypedEnd> {
        self.ends(site).iter().find(|end| end.label.as_deref() == label)
    }
}

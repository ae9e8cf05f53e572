//! The edits worth trying for a fault, the likeliest first.

use rustc_hash::FxHashSet;

use super::Test;
use super::edit::{Addition, Edit, Place, Reaction, Whom};
use super::words::Words;
use crate::check::{Event, Fault, FaultKind, Point};
use crate::network::Behaviour;
use crate::{NodeId, ProcessId, Symbol};

/// How many of a process's last steps count as near the fault.
const RECENT_STEPS: usize = 10;
/// How many processes count as near the fault.
const CAST_SIZE: usize = 6;
/// How many communications one edit may add or skip.
const LONGEST_STRETCH: usize = 3;

/// A step that a process took, or is stuck at, and the continuation that it went on with.
#[derive(Clone, Copy)]
struct Visit {
    at: Point,
    went: Option<usize>,
}

pub(super) struct Candidates<'a> {
    words: &'a Words<'a>,
    landing: &'a [Option<NodeId>],
    fault: &'a Fault,
    /// The processes near the fault, the culprits first.
    cast: Vec<ProcessId>,
    /// Their steps, the latest first.
    visits: Vec<Visit>,
    /// The labels that are selected anywhere.
    selected: FxHashSet<Symbol>,
    /// Each is a list of edits to make together.
    found: Vec<Vec<Edit>>,
}

pub(super) fn near(words: &Words<'_>, landing: &[Option<NodeId>], fault: &Fault) -> Vec<Vec<Edit>> {
    let selected = words.network.nodes().iter().filter_map(|node| match node.behaviour {
        Behaviour::Select { label, .. } => Some(label),
        _ => None,
    });
    let mut all = Candidates {
        selected: selected.collect(),
        words,
        landing,
        fault,
        cast: Vec::new(),
        visits: Vec::new(),
        found: Vec::new(),
    };
    all.look_back();
    all.labels(true);
    all.swaps();
    all.limits();
    all.arms();
    all.follows();
    all.mirrors();
    // A label that the peer already has an arm for is better than a new exchange.
    all.additions(|addition| matches!(addition, Addition::Select(_)));
    all.tells();
    all.peers();
    all.labels(false);
    all.additions(|_| true);
    all.removals();
    all.found
}

/// The edit distance between two labels, to try the nearest spelling first.
fn distance(left: &str, right: &str) -> usize {
    let mut row: Vec<usize> = (0..=right.chars().count()).collect();
    for (index, one) in left.chars().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], index + 1);
        for (column, other) in right.chars().enumerate() {
            let best = (diagonal + usize::from(!one.eq_ignore_ascii_case(&other)))
                .min(row[column].min(row[column + 1]) + 1);
            diagonal = std::mem::replace(&mut row[column + 1], best);
        }
    }
    row[row.len() - 1]
}

impl Candidates<'_> {
    fn look_back(&mut self) {
        let fault = self.fault;
        let standing =
            fault.culprits.iter().take(CAST_SIZE).chain([&fault.peer]).chain(&fault.behind);
        standing.for_each(|&at| self.visit(at, None));
        for event in fault.run.iter().rev().take(CAST_SIZE * RECENT_STEPS * 2) {
            if let Event::Message { send, receive } | Event::Taken { send, receive } = *event {
                let arm =
                    match (self.words.behaviour(send.node), self.words.behaviour(receive.node)) {
                        (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }) => {
                            arms.iter().position(|arm| arm.0 == *label)
                        }
                        _ => Some(0),
                    };
                self.visit(receive, arm);
            }
            match *event {
                Event::Message { send, .. } | Event::Sent { send } => self.visit(send, Some(0)),
                Event::Branch { at, then } => self.visit(at, Some(usize::from(!then))),
                Event::Taken { .. } => {}
            }
        }
    }

    fn visit(&mut self, at: Point, went: Option<usize>) {
        if !self.cast.contains(&at.process) && self.cast.len() < CAST_SIZE {
            self.cast.push(at.process);
        }
        let earlier = || self.visits.iter().filter(|visit| visit.at.process == at.process);
        if self.cast.contains(&at.process)
            && self.is_editable(at.node)
            && earlier().count() < RECENT_STEPS
            && !earlier().any(|visit| visit.at == at && visit.went == went)
        {
            self.visits.push(Visit { at, went });
        }
    }

    fn is_editable(&self, node: NodeId) -> bool {
        let is_a_step =
            !matches!(self.words.behaviour(node), Behaviour::Jump { .. } | Behaviour::Fail);
        is_a_step && self.words.source.is_editable(self.words.site(node))
    }

    fn propose(&mut self, edit: Edit) {
        self.found.push(vec![edit]);
    }

    fn next(&self, node: NodeId) -> Option<NodeId> {
        let behaviour = self.words.behaviour(self.words.last_step(node));
        let is_straight =
            behaviour.successor(1).is_none() && !matches!(behaviour, Behaviour::Offer { .. });
        self.landing[behaviour.successor(0).filter(|_| is_straight)?.index()]
    }

    /// Whether code of `process` can name `peer` and mean the same in every member.
    fn can_address(&self, process: ProcessId, peer: ProcessId) -> bool {
        !self.words.members(Whom::Family(process)).contains(&peer)
    }

    fn is_single(&self, process: ProcessId) -> bool {
        self.words.source.family(process).is_none()
    }

    /// The labels that `process` selects for `peer` or offers it, near the fault.
    fn labels_between(&self, process: ProcessId, peer: ProcessId) -> Vec<Symbol> {
        let mut labels = Vec::new();
        for visit in self.visits.iter().filter(|visit| visit.at.process == process) {
            match self.words.behaviour(visit.at.node) {
                Behaviour::Select { to, label, .. } if *to == peer => labels.push(*label),
                Behaviour::Offer { from, arms } if *from == peer => {
                    labels.extend(arms.iter().map(|arm| arm.0))
                }
                _ => {}
            }
        }
        labels
    }

    /// Each label that the peer knows in place of one that it does not, nearest spelling first.
    fn labels(&mut self, only_near_misses: bool) {
        let mut edits = Vec::new();
        for &Visit { at, .. } in &self.visits {
            let (peer, own) = match self.words.behaviour(at.node) {
                Behaviour::Select { to, label, .. } => (*to, vec![*label]),
                Behaviour::Offer { from, arms } => (*from, arms.iter().map(|arm| arm.0).collect()),
                _ => continue,
            };
            for to in self
                .labels_between(peer, at.process)
                .into_iter()
                .filter(|label| !own.contains(label))
            {
                let text = |label| self.words.network.symbols.text(label);
                let misspelt = own.iter().map(|&from| (distance(text(from), text(to)), from));
                // A label that is quite another word more likely lacks its arm.
                let misspelt = misspelt.filter(|&(apart, _)| {
                    !only_near_misses || 2 * apart <= text(to).chars().count()
                });
                edits.extend(misspelt.map(|(apart, from)| (apart, Edit::Relabel { at, from, to })));
            }
        }
        edits.sort_by_key(|(apart, _)| *apart);
        edits.into_iter().for_each(|(_, edit)| self.propose(edit));
    }

    fn swaps(&mut self) {
        for Visit { at: first, .. } in self.visits.clone() {
            let movable = |&second: &NodeId| {
                self.words.behaviour(second).peer().is_some()
                    && self.is_editable(second)
                    && self
                        .words
                        .source
                        .may_swap(self.words.site(first.node), self.words.site(second))
            };
            if let Some(second) = self.next(first.node).filter(movable) {
                self.propose(Edit::Swap { first, second });
            }
        }
    }

    fn limits(&mut self) {
        if self.fault.kind == FaultKind::Overflow {
            let limit = self.words.options.max_in_flight.max(4);
            [2, 16, 256]
                .into_iter()
                .for_each(|factor| self.propose(Edit::MaxInFlight(limit.saturating_mul(factor))));
        }
    }

    fn arms(&mut self) {
        let (FaultKind::LabelNotOffered, &[select, offer]) =
            (self.fault.kind, self.fault.culprits.as_slice())
        else {
            return;
        };
        if let (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }, true) = (
            self.words.behaviour(select.node),
            self.words.behaviour(offer.node),
            self.is_editable(offer.node),
        ) {
            for reaction in (0..arms.len())
                .map(Reaction::LikeArm)
                .chain([Reaction::Finish, Reaction::OfferAgain])
                .chain(self.steps_of(offer.process).into_iter().map(Reaction::GoTo))
            {
                self.propose(Edit::AddArm { offer, label: *label, reaction });
            }
        }
    }

    /// The first communications of a process, in breadth.
    fn steps_of(&self, process: ProcessId) -> Vec<NodeId> {
        let mut steps =
            Vec::from_iter(self.landing[self.words.network.process(process).entry.index()]);
        for done in 0..RECENT_STEPS {
            let Some(&node) = steps.get(done) else { break };
            for next in self
                .words
                .behaviour(node)
                .successors()
                .filter_map(|next| self.landing[next.index()])
            {
                if !steps.contains(&next) {
                    steps.push(next);
                }
            }
        }
        steps.retain(|&node| self.words.behaviour(node).peer().is_some() && self.is_editable(node));
        steps
    }

    /// The last resort, for it loses a message that somebody meant.
    fn removals(&mut self) {
        for Visit { at, .. } in self.visits.clone() {
            if self.words.source.may_remove(self.words.site(at.node)) {
                self.propose(Edit::Remove(at));
            }
        }
    }

    /// The conditionals on the way to the fault that `listener` could be told of.
    fn choices_for(&self, listener: ProcessId) -> Vec<Visit> {
        let tellable = |visit: &&Visit| {
            matches!(self.words.behaviour(visit.at.node), Behaviour::If { .. })
                && self.is_single(visit.at.process)
                && visit.at.process != listener
        };
        self.visits.iter().filter(tellable).copied().collect()
    }

    fn follows(&mut self) {
        let mut edits = Vec::new();
        for Visit { at: follower, .. } in self.visits.clone() {
            if matches!(self.words.behaviour(follower.node), Behaviour::If { .. }) {
                for Visit { at: choice, .. } in self.choices_for(follower.process) {
                    let then = self
                        .words
                        .behaviour(choice.node)
                        .successor(0)
                        .and_then(|then| self.landing[then.index()]);
                    let leads = then.is_some_and(|then| self.words.behaviour(then).is_outgoing());
                    edits.push((!leads, Edit::Follow { choice, follower }));
                }
            }
        }
        edits.sort_by_key(|(rank, _)| *rank);
        edits.into_iter().for_each(|(_, edit)| self.propose(edit));
    }

    /// What a peer must do to match the next communications of `stuck` with it, for each length.
    fn counterparts(&self, stuck: Point) -> Vec<Vec<Addition>> {
        let (mut found, mut stretch, mut at) = (Vec::new(), Vec::new(), Some(stuck.node));
        let peer = self.words.behaviour(stuck.node).peer();
        while let Some(node) = at.filter(|&node| {
            stretch.len() < LONGEST_STRETCH && self.words.behaviour(node).peer() == peer
        }) {
            let choices = match self.words.behaviour(node) {
                Behaviour::Send { .. } => vec![Addition::Receive],
                Behaviour::Select { label, .. } => vec![Addition::Expect(*label)],
                Behaviour::Offer { arms, .. } => {
                    let mut labels: Vec<Symbol> = arms.iter().map(|arm| arm.0).collect();
                    // An arm that nothing selects yet is the likeliest to have been forgotten.
                    labels.sort_by_key(|label| self.selected.contains(label));
                    labels.into_iter().map(Addition::Select).collect()
                }
                _ => vec![Addition::Send],
            };
            found.extend(
                choices.iter().map(|&last| stretch.iter().copied().chain([last]).collect()),
            );
            stretch.extend(choices.first());
            at = self.next(node);
        }
        found
    }

    fn add(
        &self,
        process: ProcessId,
        place: Place,
        peer: ProcessId,
        additions: &[Addition],
    ) -> Vec<Edit> {
        let as_family = !self.is_single(peer)
            && !additions.iter().any(|addition| matches!(addition, Addition::Expect(_)));
        let audiences =
            as_family.then_some(Whom::Family(peer)).into_iter().chain([Whom::One(peer)]);
        let audiences = audiences.filter(|_| self.can_address(process, peer));
        audiences
            .map(|whom| Edit::Add { process, place, whom, additions: additions.to_vec() })
            .collect()
    }

    /// Has the peer of a stuck process, right where it stands, do what that process waits for.
    fn mirrors(&mut self) {
        let mut all_at_once = Vec::new();
        for &stuck in self.fault.culprits.iter().take(CAST_SIZE) {
            let is_there = |visit: &&Visit| {
                visit.went.is_none()
                    && Some(visit.at.process) == self.words.behaviour(stuck.node).peer()
            };
            let Some(&Visit { at, .. }) = self.visits.iter().find(is_there) else { continue };
            let behaviour = self.words.behaviour(at.node);
            if matches!(behaviour, Behaviour::If { .. }) {
                continue;
            }
            let counterparts = self.counterparts(stuck);
            for additions in &counterparts {
                self.add(at.process, Place::Before(at.node), stuck.process, additions)
                    .into_iter()
                    .for_each(|edit| self.propose(edit));
            }
            if let (true, Some(additions)) = (behaviour.is_outgoing(), counterparts.first()) {
                all_at_once.extend(
                    self.add(at.process, Place::After(at.node, 0), stuck.process, additions).pop(),
                );
            }
        }
        if all_at_once.len() > 1 {
            self.found.push(all_at_once);
        }
    }

    fn tells(&mut self) {
        let standing =
            self.visits.iter().filter(|visit| visit.went.is_none()).map(|visit| visit.at);
        let listeners: Vec<Point> =
            standing.filter(|at| self.words.behaviour(at.node).peer().is_some()).collect();
        for listener in listeners {
            for Visit { at: choice, went } in self.choices_for(listener.process) {
                let skips = (1..=LONGEST_STRETCH).map(Reaction::Skip);
                let reactions: Vec<Reaction> =
                    match self.words.source.test(self.words.site(choice.node)) {
                        Test::Round => [Reaction::Finish].into_iter().chain(skips).collect(),
                        _ => skips.chain([Reaction::Finish]).collect(),
                    };
                for otherwise in reactions {
                    self.propose(Edit::Tell {
                        choice,
                        listener,
                        goes_on: went == Some(1),
                        otherwise,
                    });
                }
            }
        }
    }

    fn peers(&mut self) {
        let others = self
            .words
            .network
            .process_ids()
            .filter(|process| !self.cast.contains(process))
            .take(CAST_SIZE);
        let peers: Vec<ProcessId> =
            self.cast.iter().copied().chain(others).filter(|&peer| self.is_single(peer)).collect();
        for Visit { at, .. } in self.visits.clone() {
            let Some(old) = self.words.behaviour(at.node).peer() else { continue };
            let may_address_a_family = self.words.network.node(at.node).is_midway
                || self.words.last_step(at.node) != at.node
                || self.words.source.family(old).is_some_and(|(_, members)| members.len() == 1);
            if may_address_a_family {
                continue;
            }
            for &peer in peers.iter().filter(|&&peer| peer != old && peer != at.process) {
                self.propose(Edit::ChangePeer { at, peer });
            }
        }
    }

    /// Any one communication with another process of the cast, at any place near the fault.
    fn additions(&mut self, is_wanted: fn(Addition) -> bool) {
        let mut edits = Vec::new();
        for &Visit { at, went } in &self.visits {
            let behaviour = self.words.behaviour(at.node);
            let before =
                (!matches!(behaviour, Behaviour::If { .. })).then_some(Place::Before(at.node));
            for place in went.map(|went| Place::After(at.node, went)).into_iter().chain(before) {
                for &peer in &self.cast {
                    let theirs = self.visits.iter().filter(|visit| visit.at.process == peer);
                    let theirs = theirs.filter(|visit| {
                        self.words.behaviour(visit.at.node).peer() == Some(at.process)
                    });
                    for (rank, theirs) in theirs.enumerate() {
                        for additions in self
                            .counterparts(theirs.at)
                            .iter()
                            .filter(|additions| matches!(additions[..], [only] if is_wanted(only)))
                        {
                            edits.extend(
                                self.add(at.process, place, peer, additions)
                                    .into_iter()
                                    .map(|edit| (rank.min(1), edit)),
                            );
                        }
                    }
                }
            }
        }
        edits.sort_by_key(|(rank, _)| *rank);
        edits.into_iter().for_each(|(_, edit)| self.propose(edit));
    }
}

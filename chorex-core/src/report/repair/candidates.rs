//! The edits worth trying for a fault, the likeliest first.

use rustc_hash::FxHashSet;

use super::edit::{Addition, Edit, InsertAt, Peers, Reaction};
use crate::check::{Event, Fault, FaultKind, Point};
use crate::network::Behaviour;
use crate::report::Test;
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId, Symbol};

/// How many of a process's last steps count as near the fault.
const RECENT_STEPS: usize = 10;
/// How many processes count as near the fault.
const MOST_INVOLVED: usize = 6;
/// How many communications one edit may add or skip.
const LONGEST_STRETCH: usize = 3;

/// How many of the labels of one offer are tried.
const MOST_LABELS: usize = 16;
/// Two labels with more letters than this are not compared for a misspelling.
const LONGEST_LABEL: usize = 64;

/// A step that a process took, or is stuck at, and the continuation that it went on with.
#[derive(Clone, Copy)]
struct Visit {
    at: Point,
    went: Option<usize>,
}

pub(super) struct Candidates<'a> {
    wording: &'a Wording<'a>,
    past_jumps: &'a [Option<NodeId>],
    fault: &'a Fault,
    /// The processes near the fault, the culprits first.
    involved: Vec<ProcessId>,
    /// Their steps, the latest first.
    visits: Vec<Visit>,
    /// The labels that are selected anywhere.
    selected: FxHashSet<Symbol>,
    /// Each is a list of edits to make together.
    found: Vec<Vec<Edit>>,
}

/// Each item is a list of edits to make together.
pub(super) fn near(
    wording: &Wording<'_>,
    past_jumps: &[Option<NodeId>],
    fault: &Fault,
) -> Vec<Vec<Edit>> {
    let selected = wording.network.nodes().iter().filter_map(|node| {
        let Behaviour::Select { label, .. } = node.behaviour else { return None };
        Some(label)
    });
    let mut all = Candidates {
        selected: selected.collect(),
        wording,
        past_jumps,
        fault,
        involved: Vec::new(),
        visits: Vec::new(),
        found: Vec::new(),
    };
    all.look_back();
    all.labels(true);
    all.swaps();

    all.arms();
    all.follows();
    all.missing_halves();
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
pub(super) fn distance(left: &str, right: &str) -> usize {
    if left.len().max(right.len()) > LONGEST_LABEL {
        return left.len().max(right.len());
    }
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
    /// Finds the processes and the steps near the fault, by going back along its run.
    fn look_back(&mut self) {
        let fault = self.fault;
        let standing =
            fault.culprits.iter().take(MOST_INVOLVED).chain([&fault.peer]).chain(&fault.behind);
        standing.for_each(|&at| self.visit(at, None));
        for event in fault.run.iter().rev().take(MOST_INVOLVED * RECENT_STEPS * 2) {
            if let Event::Message { send, receive } | Event::Taken { send, receive } = *event {
                let arm =
                    match (self.wording.behaviour(send.node), self.wording.behaviour(receive.node))
                    {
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
                Event::Dropped { send: at } | Event::Passed { at } => self.visit(at, Some(0)),
                Event::Won { at, arm } => {
                    let went =
                        self.wording.behaviour(at.node).successors().position(|each| each == arm);
                    self.visit(at, went);
                }
                Event::Taken { .. } | Event::Lost { .. } | Event::Failed { .. } => {}
            }
        }
    }

    fn visit(&mut self, at: Point, went: Option<usize>) {
        if !self.involved.contains(&at.process) && self.involved.len() < MOST_INVOLVED {
            self.involved.push(at.process);
        }
        let earlier = || self.visits.iter().filter(|visit| visit.at.process == at.process);
        if self.involved.contains(&at.process)
            && self.is_editable(at.node)
            && earlier().count() < RECENT_STEPS
            && !earlier().any(|visit| visit.at == at && visit.went == went)
        {
            self.visits.push(Visit { at, went });
        }
    }

    fn is_editable(&self, node: NodeId) -> bool {
        let is_a_step =
            !matches!(self.wording.behaviour(node), Behaviour::Jump { .. } | Behaviour::Fail);
        is_a_step && self.wording.source.is_editable(self.wording.site(node))
    }

    fn propose(&mut self, edit: Edit) {
        self.found.push(vec![edit]);
    }

    /// The step after the operation at `node`, if there is just one.
    fn next(&self, node: NodeId) -> Option<NodeId> {
        let behaviour = self.wording.behaviour(self.wording.last_step(node));
        let is_straight =
            behaviour.successor(1).is_none() && !matches!(behaviour, Behaviour::Offer { .. });
        self.past_jumps[behaviour.successor(0).filter(|_| is_straight)?.index()]
    }

    /// Whether code of `process` can name `peer` and mean the same in every member.
    fn can_address(&self, process: ProcessId, peer: ProcessId) -> bool {
        !self.wording.members(Peers::Family(process)).contains(&peer)
    }

    fn is_single(&self, process: ProcessId) -> bool {
        self.wording.source.family(process).is_none()
    }

    /// The labels that `process` selects for `peer` or offers it, near the fault.
    fn labels_between(&self, process: ProcessId, peer: ProcessId) -> Vec<Symbol> {
        let mut labels = Vec::new();
        for visit in self.visits.iter().filter(|visit| visit.at.process == process) {
            let behaviour = self.wording.behaviour(visit.at.node);
            if behaviour.peers().contains(&peer) {
                labels.extend(self.likeliest_labels(behaviour));
            }
        }
        labels
    }

    /// Some labels of a selection or an offer. Those that nothing selects come first, since the
    /// selection of one of them is the likeliest to be misspelt or missing.
    fn likeliest_labels(&self, behaviour: &Behaviour) -> Vec<Symbol> {
        let mut labels = behaviour.labels();
        labels.sort_by_key(|label| self.selected.contains(label));
        labels.truncate(MOST_LABELS);
        labels
    }

    /// Changes a label to one that the peer uses, nearest spelling first.
    fn labels(&mut self, only_near_misses: bool) {
        let mut edits = Vec::new();
        for &Visit { at, .. } in &self.visits {
            let behaviour = self.wording.behaviour(at.node);
            let (Some(peer), own) = (behaviour.peer(), behaviour.labels()) else { continue };
            let candidates = self.likeliest_labels(behaviour);
            for to in self
                .labels_between(peer, at.process)
                .into_iter()
                .filter(|label| !own.contains(label))
            {
                let text = |label| self.wording.network.symbols.text(label);
                let misspelt =
                    candidates.iter().map(|&from| (distance(text(from), text(to)), from));
                // If the two labels are quite different words, a missing arm is likelier. Nor may
                // such a change turn a selection into one that is made elsewhere, since the peer
                // could then no longer tell the two apart.
                let merges = behaviour.is_outgoing() && self.selected.contains(&to);
                let misspelt = misspelt.filter(|&(apart, _)| {
                    2 * apart <= text(to).chars().count() || !only_near_misses && !merges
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
                self.wording.behaviour(second).peer().is_some()
                    && self.is_editable(second)
                    && self
                        .wording
                        .source
                        .may_swap(self.wording.site(first.node), self.wording.site(second))
            };
            if let Some(second) = self.next(first.node).filter(movable) {
                self.propose(Edit::Swap { first, second });
            }
        }
    }

    /// An arm for a label that is not offered, which goes on with code that is already there.
    fn arms(&mut self) {
        let (FaultKind::LabelNotOffered, &[select, offer]) =
            (self.fault.kind, self.fault.culprits.as_slice())
        else {
            return;
        };
        if let (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }, true) = (
            self.wording.behaviour(select.node),
            self.wording.behaviour(offer.node),
            self.is_editable(offer.node),
        ) {
            for reaction in (0..arms.len().min(MOST_LABELS))
                .map(Reaction::LikeArm)
                .chain([Reaction::Finish, Reaction::OfferAgain])
                .chain(self.steps_of(offer.process).into_iter().map(Reaction::GoTo))
            {
                self.propose(Edit::AddArm { offer, label: *label, reaction });
            }
        }
    }

    /// The first few communications of a process, breadth first.
    fn steps_of(&self, process: ProcessId) -> Vec<NodeId> {
        let mut steps =
            Vec::from_iter(self.past_jumps[self.wording.network.process(process).entry.index()]);
        for done in 0..RECENT_STEPS {
            let Some(&node) = steps.get(done) else { break };
            for next in self
                .wording
                .behaviour(node)
                .successors()
                .filter_map(|next| self.past_jumps[next.index()])
            {
                if steps.len() < MOST_LABELS * RECENT_STEPS && !steps.contains(&next) {
                    steps.push(next);
                }
            }
        }
        steps.retain(|&node| {
            self.wording.behaviour(node).peer().is_some() && self.is_editable(node)
        });
        steps
    }

    /// Removes a send or a receive. This comes last, since somebody meant that message to be sent.
    fn removals(&mut self) {
        for Visit { at, .. } in self.visits.clone() {
            if self.wording.source.may_remove(self.wording.site(at.node)) {
                self.propose(Edit::Remove(at));
            }
        }
    }

    /// The conditionals on the way to the fault that `listener` could be told of.
    fn choices_for(&self, listener: ProcessId) -> Vec<Visit> {
        let tellable = |visit: &&Visit| {
            matches!(self.wording.behaviour(visit.at.node), Behaviour::If { .. })
                && self.is_single(visit.at.process)
                && visit.at.process != listener
        };
        self.visits.iter().filter(tellable).copied().collect()
    }

    /// Where two processes each decide for themselves, lets one follow the other.
    fn follows(&mut self) {
        let mut edits = Vec::new();
        for Visit { at: follower, .. } in self.visits.clone() {
            if matches!(self.wording.behaviour(follower.node), Behaviour::If { .. }) {
                for Visit { at: choice, .. } in self.choices_for(follower.process) {
                    let then = self
                        .wording
                        .behaviour(choice.node)
                        .successor(0)
                        .and_then(|then| self.past_jumps[then.index()]);
                    let leads = then.is_some_and(|then| self.wording.behaviour(then).is_outgoing());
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
        let peer = self.wording.behaviour(stuck.node).peer();
        while let Some(node) = at.filter(|&node| {
            stretch.len() < LONGEST_STRETCH && self.wording.behaviour(node).peer() == peer
        }) {
            let behaviour = self.wording.behaviour(node);
            let choices = if let Behaviour::Offer { .. } = behaviour {
                self.likeliest_labels(behaviour).into_iter().map(Addition::Select).collect()
            } else {
                Addition::counterparts(behaviour)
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
        place: InsertAt,
        peer: ProcessId,
        additions: &[Addition],
    ) -> Vec<Edit> {
        let as_family = !self.is_single(peer)
            && !additions.iter().any(|addition| matches!(addition, Addition::Expect(_)));
        let audiences =
            as_family.then_some(Peers::Family(peer)).into_iter().chain([Peers::One(peer)]);
        let audiences = audiences.filter(|_| self.can_address(process, peer));
        audiences
            .map(|peers| Edit::Add { process, place, peers, additions: additions.to_vec() })
            .collect()
    }

    /// Adds what a stuck process waits for to its peer, at the point where the peer stands.
    fn missing_halves(&mut self) {
        let mut all_at_once = Vec::new();
        for &stuck in self.fault.culprits.iter().take(MOST_INVOLVED) {
            let is_there = |visit: &&Visit| {
                visit.went.is_none()
                    && Some(visit.at.process) == self.wording.behaviour(stuck.node).peer()
            };
            let Some(&Visit { at, .. }) = self.visits.iter().find(is_there) else { continue };
            let behaviour = self.wording.behaviour(at.node);
            if matches!(behaviour, Behaviour::If { .. }) {
                continue;
            }
            let counterparts = self.counterparts(stuck);
            for additions in &counterparts {
                self.add(at.process, InsertAt::Before(at.node), stuck.process, additions)
                    .into_iter()
                    .for_each(|edit| self.propose(edit));
            }
            if let (true, Some(additions)) = (behaviour.is_outgoing(), counterparts.first()) {
                all_at_once.extend(
                    self.add(at.process, InsertAt::After(at.node, 0), stuck.process, additions)
                        .pop(),
                );
            }
        }
        if all_at_once.len() > 1 {
            self.found.push(all_at_once);
        }
    }

    /// Tells a waiting process of a choice that left it waiting.
    fn tells(&mut self) {
        let standing =
            self.visits.iter().filter(|visit| visit.went.is_none()).map(|visit| visit.at);
        let listeners: Vec<Point> =
            standing.filter(|at| self.wording.behaviour(at.node).peer().is_some()).collect();
        for listener in listeners {
            for Visit { at: choice, went } in self.choices_for(listener.process) {
                let skips = (1..=LONGEST_STRETCH).map(Reaction::Skip);
                let reactions: Vec<Reaction> =
                    match self.wording.source.test(self.wording.site(choice.node)) {
                        Test::Round => [Reaction::Finish].into_iter().chain(skips).collect(),
                        Test::Condition | Test::Pattern | Test::Arm | Test::Member => {
                            skips.chain([Reaction::Finish]).collect()
                        }
                    };
                for otherwise in reactions {
                    self.propose(Edit::Tell {
                        choice,
                        listener,
                        goes_on: usize::from(went != Some(1)),
                        otherwise,
                    });
                }
            }
        }
    }

    /// Changes the peer of a communication.
    fn peers(&mut self) {
        let others = self
            .wording
            .network
            .process_ids()
            .filter(|process| !self.involved.contains(process))
            .take(MOST_INVOLVED);
        let peers: Vec<ProcessId> = self
            .involved
            .iter()
            .copied()
            .chain(others)
            .filter(|&peer| self.is_single(peer))
            .collect();
        for Visit { at, .. } in self.visits.clone() {
            let Some(old) = self.wording.behaviour(at.node).peer() else { continue };
            let may_address_a_family = self.wording.network.node(at.node).is_midway
                || self.wording.last_step(at.node) != at.node
                || self.wording.source.family(old).is_some_and(|(_, members)| members.len() == 1);
            if may_address_a_family {
                continue;
            }
            for &peer in peers.iter().filter(|&&peer| peer != old && peer != at.process) {
                self.propose(Edit::ChangePeer { at, peer });
            }
        }
    }

    /// Any one communication with another involved process, at any point near the fault.
    fn additions(&mut self, is_wanted: fn(Addition) -> bool) {
        let mut edits = Vec::new();
        for &Visit { at, went } in &self.visits {
            let behaviour = self.wording.behaviour(at.node);
            let before =
                (!matches!(behaviour, Behaviour::If { .. })).then_some(InsertAt::Before(at.node));
            for place in went.map(|went| InsertAt::After(at.node, went)).into_iter().chain(before) {
                for &peer in &self.involved {
                    let theirs = self.visits.iter().filter(|visit| visit.at.process == peer);
                    let theirs = theirs.filter(|visit| {
                        self.wording.behaviour(visit.at.node).peer() == Some(at.process)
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

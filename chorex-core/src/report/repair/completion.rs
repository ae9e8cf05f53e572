//! Works out the code that is missing where a process stops early or lacks an arm.
//!
//! The other processes say what is missing. If `q` is left waiting for a value from `p`, which has
//! stopped, then `p` must send one there, or go on at a step that does. The search makes that
//! change, checks again, and reads the next line off the next fault, until the network is accepted.
//! Shorter code is tried first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::edit::{Addition, Peers};
use super::intent::carries_cancellation;
use super::plan::{Attachment, Line, Plan};
use super::{FAULTS_TRIED, Repairer};
use crate::check::{Event, Fault, FaultKind, Verdict};
use crate::network::{Behaviour, Network};
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId};

/// The share of the budget for this search.
const WORK: usize = 1_500_000;
/// The most communications that advice may add, and the most places that it may add them in. More
/// would be a rewrite, and no use as advice.
const MOST_STEPS: usize = 12;
const MOST_ATTACHMENTS: usize = 4;
/// How many steps of the process are looked at for one to go on at.
const MOST_TARGETS: usize = 200;
/// How many ways to answer one fault are tried.
const MOST_ANSWERS: usize = 8;

/// The search for one process.
struct Completion<'a> {
    wording: &'a Wording<'a>,
    past_jumps: &'a [Option<NodeId>],
    /// The process, with the other members of its family.
    members: Vec<ProcessId>,
    /// The steps of the process that new code may go on at.
    targets: Vec<NodeId>,
}

impl Repairer<'_> {
    pub(super) fn complete(&mut self) -> Option<String> {
        let (wording, share) = (self.wording, self.trials.share(WORK));
        let process = (self.faults.iter().take(FAULTS_TRIED))
            .find_map(|fault| incomplete_process(wording.network, fault))
            .filter(|_| self.trials.allows(share))?;
        let completion = Completion::new(wording, self.past_jumps, process);
        let empty = Plan { process, attachments: Vec::new(), lines: Vec::new() };
        // Indices into `plans`, the cheapest first.
        let (mut plans, mut queue) = (Vec::new(), BinaryHeap::new());
        let mut seen = FxHashSet::default();
        let first_faults = &self.faults[..self.faults.len().min(FAULTS_TRIED)];
        let (mut cost, mut next) =
            (0, completion.extensions(&empty, wording.network, first_faults));
        loop {
            for (extra, plan) in next.drain(..) {
                let is_short =
                    plan.size() <= MOST_STEPS && plan.attachments.len() <= MOST_ATTACHMENTS;
                if is_short && seen.insert(plan.clone()) {
                    queue.push(Reverse((cost + extra, plans.len())));
                    plans.push(plan);
                }
            }
            let Reverse((least, index)) = queue.pop().filter(|_| self.trials.allows(share))?;
            let plan = &plans[index];
            let Some(network) = plan.applied(wording) else {
                self.trials.pay_for_a_pass();
                continue;
            };
            match self.trials.check(&network, wording.options)?.verdict {
                Verdict::Accepted => return Some(plan.advice(wording)),
                Verdict::Rejected(faults) => {
                    (cost, next) = (least, completion.extensions(plan, &network, &faults));
                }
                Verdict::Undecided(_) => {}
            }
        }
    }
}

/// The process that has stopped too early for `fault`, or lacks an arm.
fn incomplete_process(network: &Network, fault: &Fault) -> Option<ProcessId> {
    match fault.kind {
        FaultKind::LabelNotOffered => Some(fault.culprits[1].process),
        FaultKind::PeerFinished | FaultKind::NeverReceived => {
            let has_stopped = network.node(fault.peer.node).behaviour == Behaviour::Stop;
            has_stopped.then_some(fault.peer.process)
        }
        FaultKind::Cycle
        | FaultKind::Starved
        | FaultKind::ValueMeetsOffer
        | FaultKind::LabelMeetsReceive
        | FaultKind::WrongType
        | FaultKind::PeerFailed
        | FaultKind::OnlyEvents
        | FaultKind::ListensAfterClose
        | FaultKind::SendArmInSync
        | FaultKind::Overflow => None,
    }
}

impl<'a> Completion<'a> {
    fn new(wording: &'a Wording<'a>, past_jumps: &'a [Option<NodeId>], process: ProcessId) -> Self {
        let mut nodes = wording.nodes_of(process);
        // A user can go on only at the start of a loop or a procedure, or where branches meet.
        let (mut entered, mut starts) = (FxHashSet::default(), FxHashSet::default());
        entered.insert(wording.network.process(process).entry);
        for behaviour in nodes.iter().map(|&node| wording.behaviour(node)) {
            for next in behaviour.successors() {
                if !entered.insert(next) || matches!(behaviour, Behaviour::Jump { .. }) {
                    starts.extend(past_jumps[next.index()]);
                }
            }
        }
        // Advice names a step by its source, so a step that has copies cannot be a target.
        nodes.retain(|&node| past_jumps[node.index()] == Some(node));
        nodes.sort_by_key(|&node| wording.site(node));
        let by_site = nodes.chunk_by(|&one, &other| wording.site(one) == wording.site(other));
        let targets = by_site.filter_map(|copies| {
            let is_one_operation = copies.len() == wording.steps_from(copies[0]).count();
            is_one_operation.then_some(copies[0])
        });
        let members = wording.members(Peers::Family(process));
        let is_target = |&node: &NodeId| {
            members.len() == 1
                && starts.contains(&node)
                && !wording.network.node(node).is_midway
                && wording.source.is_editable(wording.site(node))
        };
        let targets = targets.filter(is_target).take(MOST_TARGETS).collect();
        Self { wording, past_jumps, members, targets }
    }

    /// The plans that answer one of `faults`, each with what it adds to the cost. The faults are
    /// those of `network`, which is the original with `plan` applied.
    fn extensions(&self, plan: &Plan, network: &Network, faults: &[Fault]) -> Vec<(usize, Plan)> {
        let is_ours = |fault: &&Fault| {
            incomplete_process(network, fault).is_some_and(|who| self.members.contains(&who))
                && !self.members.contains(&fault.culprits[0].process)
        };
        let mut faults: Vec<&Fault> = faults.iter().filter(is_ours).take(MOST_ANSWERS).collect();
        // What a process receives may decide what it must send, so receives go first.
        faults.sort_by_key(|fault| {
            let is_sending = network.node(fault.culprits[0].node).behaviour.is_outgoing();
            (fault.kind != FaultKind::LabelNotOffered, !is_sending)
        });
        let mut found = Vec::new();
        for (rank, fault) in faults.into_iter().enumerate() {
            if fault.kind == FaultKind::LabelNotOffered {
                return Vec::from_iter(self.with_arm(plan, network, fault).map(|plan| (0, plan)));
            }
            let answers = self.answers(plan, network, fault).into_iter();
            found.extend(answers.map(|(cost, plan)| (cost + 2 * rank.min(1), plan)));
        }
        found
    }

    fn is_editable(&self, node: NodeId) -> bool {
        self.wording.source.is_editable(self.wording.site(node))
    }

    /// `plan` with an arm for the label that is not offered. The arm just finishes, for now.
    fn with_arm(&self, plan: &Plan, network: &Network, fault: &Fault) -> Option<Plan> {
        let label = *network.node(fault.culprits[0].node).behaviour.labels().first()?;
        let (offer, mut longer) = (fault.culprits[1].node, plan.clone());
        let arm = longer.add_line();
        match plan.line_of(self.wording.network, offer) {
            Some(line) => {
                let Line::Offer(_, arms) = &mut longer.lines[line] else { return None };
                arms.push((label, arm));
            }
            None if self.is_editable(offer) => {
                longer.attachments.push((Attachment::Arm(offer, label), arm));
            }
            None => return None,
        }
        Some(longer)
    }

    /// The plans in which the process does what the culprit waits for, where it now finishes.
    fn answers(&self, plan: &Plan, network: &Network, fault: &Fault) -> Vec<(usize, Plan)> {
        let (culprit, ending) = (fault.culprits[0], fault.peer.node);
        // The labels of a followed value are not in the source, so new code cannot use them.
        if network.node(culprit.node).value.is_some() {
            return Vec::new();
        }
        let mut base = plan.clone();
        let line = match plan.line_of(self.wording.network, ending) {
            Some(line) => line,
            None if self.is_editable(ending) => {
                let line = base.add_line();
                base.attachments.push((Attachment::Ending(ending), line));
                line
            }
            None => return Vec::new(),
        };
        let base_cost = 2 * (base.attachments.len() - plan.attachments.len());
        let mut wanted = Addition::counterparts(&network.node(culprit.node).behaviour);
        wanted.truncate(MOST_ANSWERS);
        let mut found = Vec::new();
        let mut add = |cost: usize, mut plan: Plan, new: Line| {
            plan.lines[line] = new;
            found.push((base_cost + cost, plan));
        };
        // After a cancellation, new code may tidy up, but may not take up the work again.
        if !is_cancelled(network, fault) {
            let fits = |&&target: &&NodeId| self.starts_with(target, culprit.process, &wanted);
            for &target in self.targets.iter().filter(fits).take(MOST_ANSWERS) {
                add(1, base.clone(), Line::Rejoin(target));
            }
            for (earlier, written) in plan.lines.iter().enumerate() {
                let fits = match *written {
                    Line::Communicate(peer, what, _) => {
                        peer == culprit.process && wanted.contains(&what)
                    }
                    Line::Offer(peer, _) => {
                        peer == culprit.process && matches!(wanted[..], [Addition::Expect(_)])
                    }
                    Line::Finish | Line::Rejoin(_) | Line::Repeat(_) => false,
                };
                if fits {
                    add(1, base.clone(), Line::Repeat(earlier));
                }
            }
        }
        for what in wanted {
            let mut longer = base.clone();
            let next = longer.add_line();
            let new = match what {
                Addition::Expect(label) => Line::Offer(culprit.process, vec![(label, next)]),
                Addition::Send | Addition::Receive | Addition::Select(_) => {
                    Line::Communicate(culprit.process, what, next)
                }
            };
            add(1, longer, new);
        }
        found
    }

    /// Whether the step at `node` does one of `wanted` with `peer`. A conditional does if the first
    /// step of one of its branches does, or is another conditional.
    fn starts_with(&self, node: NodeId, peer: ProcessId, wanted: &[Addition]) -> bool {
        let does = |behaviour: &Behaviour| {
            let does = |what: &Addition| match *what {
                Addition::Send => matches!(behaviour, Behaviour::Send { .. }),
                Addition::Receive => {
                    matches!(behaviour, Behaviour::Receive { .. } | Behaviour::Compare { .. })
                }
                Addition::Select(label) => {
                    behaviour.is_outgoing() && behaviour.labels().contains(&label)
                }
                Addition::Expect(label) => {
                    !behaviour.is_outgoing() && behaviour.labels().contains(&label)
                }
            };
            behaviour.peers().contains(&peer) && wanted.iter().any(does)
        };
        let behaviour = self.wording.behaviour(node);
        let Behaviour::If { .. } = behaviour else { return does(behaviour) };
        let firsts = behaviour.successors().filter_map(|next| self.past_jumps[next.index()]);
        let mut firsts = firsts.map(|first| self.wording.behaviour(first));
        firsts.any(|first| does(first) || matches!(first, Behaviour::If { .. }))
    }
}

/// Whether the process that has stopped has sent or received a cancellation on its way there.
fn is_cancelled(network: &Network, fault: &Fault) -> bool {
    let process = fault.peer.process;
    let mut sends = FxHashSet::default();
    for event in &fault.run {
        let (send, receiver) = match *event {
            Event::Message { send, receive } | Event::Taken { send, receive } => {
                (send, Some(receive.process))
            }
            Event::Sent { send } | Event::Dropped { send } => (send, None),
            Event::Branch { .. }
            | Event::Won { .. }
            | Event::Passed { .. }
            | Event::Lost { .. }
            | Event::Failed { .. } => continue,
        };
        if send.process == process || receiver == Some(process) {
            sends.insert(send.node);
        }
    }
    sends.into_iter().any(|send| carries_cancellation(network, send))
}

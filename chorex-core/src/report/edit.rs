//! Small edits of a network. One that names a node changes every copy of that node's source.

use super::words::Words;
use crate::check::{Mode, Options, Point};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId, Site, Symbol};

/// Where new code goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    /// Before a communication, or where the process finishes.
    Before(NodeId),
    /// At the start of the continuation with this index.
    After(NodeId, usize),
}

/// A communication to add.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Addition {
    Send,
    Receive,
    Select(Symbol),
    /// An offer of just this label.
    Expect(Symbol),
}

/// Whom added code talks to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Whom {
    One(ProcessId),
    /// Each member of the family of this process.
    Family(ProcessId),
}

/// What a process does when it hears the new label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Reaction {
    Finish,
    /// What the offer's arm with this index does.
    LikeArm(usize),
    /// Goes back to the offer.
    OfferAgain,
    /// Goes on at this step, which has no copies.
    GoTo(NodeId),
    /// Leaves out this many communications.
    Skip(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Edit {
    /// Moves `second` before `first`.
    Swap {
        first: Point,
        second: NodeId,
    },
    Add {
        process: ProcessId,
        place: Place,
        whom: Whom,
        additions: Vec<Addition>,
    },
    AddArm {
        offer: Point,
        label: Symbol,
        reaction: Reaction,
    },
    ChangePeer {
        at: Point,
        peer: ProcessId,
    },
    Remove(Point),
    /// Changes the label of a selection, or of an offer's arm.
    Relabel {
        at: Point,
        from: Symbol,
        to: Symbol,
    },
    /// Has the process at `choice` tell the one at `listener` which way it went. The listener goes
    /// on as now if it went the way of `goes_on`.
    Tell {
        choice: Point,
        listener: Point,
        goes_on: bool,
        otherwise: Reaction,
    },
    /// As `Tell`, where `follower` is a conditional that the telling replaces.
    Follow {
        choice: Point,
        follower: Point,
    },
    Service(ProcessId),
    DropSync,
    MaxInFlight(usize),
}

impl Words<'_> {
    /// The steps of the operation at `node`, from there on. One on a whole family has several.
    pub fn steps_from(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(node), |&step| {
            self.behaviour(step).successor(0).filter(|&next| self.network.node(next).is_midway)
        })
    }

    pub fn last_step(&self, node: NodeId) -> NodeId {
        self.steps_from(node).last().unwrap_or(node)
    }

    pub fn members(&self, whom: Whom) -> Vec<ProcessId> {
        match whom {
            Whom::One(process) => vec![process],
            Whom::Family(process) => match self.source.family(process) {
                Some((_, members)) => members.map(ProcessId::new).collect(),
                None => vec![process],
            },
        }
    }
}

/// A copy of a network and its options, to try edits on.
pub(super) struct Draft<'a> {
    words: &'a Words<'a>,
    landing: &'a [Option<NodeId>],
    pub network: Network,
    pub options: Options,
}

impl<'a> Draft<'a> {
    pub fn new(words: &'a Words<'a>, landing: &'a [Option<NodeId>]) -> Self {
        Self { words, landing, network: words.network.clone(), options: words.options.clone() }
    }

    /// `None` if the edit does not fit every copy.
    pub fn apply(&mut self, edit: &Edit) -> Option<()> {
        match *edit {
            Edit::Swap { first, second } => {
                let second = self.words.site(second);
                self.each_copy(first.node, |draft, first| draft.swap(first, second))
            }
            Edit::Add { place, whom, ref additions, .. } => {
                self.add(place, &self.words.members(whom), additions)
            }
            Edit::AddArm { offer, label, reaction } => {
                self.each_copy(offer.node, |draft, offer| {
                    let next = draft.reaction(offer, reaction)?;
                    let Behaviour::Offer { arms, .. } = draft.behaviour(offer) else { return None };
                    arms.iter().all(|arm| arm.0 != label).then(|| arms.push((label, next)))
                })
            }
            Edit::ChangePeer { at, peer } => {
                self.each_copy(at.node, |draft, node| match draft.behaviour(node) {
                    Behaviour::Send { to: old, .. }
                    | Behaviour::Select { to: old, .. }
                    | Behaviour::Receive { from: old, .. }
                    | Behaviour::Offer { from: old, .. }
                    | Behaviour::Compare { from: old, .. } => {
                        *old = peer;
                        Some(())
                    }
                    _ => None,
                })
            }
            Edit::Remove(at) => self.each_copy(at.node, |draft, node| {
                *draft.behaviour(node) = Behaviour::Jump { name: None, next: draft.sequel(node)? };
                Some(())
            }),
            Edit::Relabel { at, from, to } => self.each_copy(at.node, |draft, node| {
                let words = draft.words;
                words.steps_from(node).try_for_each(|step| draft.relabel(step, from, to))
            }),
            Edit::Tell { choice, listener, goes_on, otherwise } => {
                let [then, other] = self.announce(choice, listener.process)?;
                let (go_on, react) = if goes_on { (then, other) } else { (other, then) };
                self.each_copy(listener.node, |draft, node| {
                    let arms = vec![
                        (react, draft.reaction(node, otherwise)?),
                        (go_on, draft.set_aside(node)),
                    ];
                    *draft.behaviour(node) = Behaviour::Offer { from: choice.process, arms };
                    Some(())
                })
            }
            Edit::Follow { choice, follower } => {
                let labels = self.announce(choice, follower.process)?;
                self.each_copy(follower.node, |draft, node| {
                    let arms = labels.into_iter().zip(draft.behaviour(node).successors()).collect();
                    *draft.behaviour(node) = Behaviour::Offer { from: choice.process, arms };
                    Some(())
                })
            }
            Edit::Service(process) => {
                for member in self.words.members(Whom::Family(process)) {
                    self.network.process_mut(member).service = true;
                }
                Some(())
            }
            Edit::DropSync => {
                self.options.mode = Mode::Async;
                Some(())
            }
            Edit::MaxInFlight(limit) => {
                self.options.max_in_flight = limit;
                Some(())
            }
        }
    }

    fn behaviour(&mut self, node: NodeId) -> &mut Behaviour {
        &mut self.network.node_mut(node).behaviour
    }

    fn relabel(&mut self, node: NodeId, from: Symbol, to: Symbol) -> Option<()> {
        let label = match self.behaviour(node) {
            Behaviour::Select { label, .. } => label,
            Behaviour::Offer { arms, .. } if arms.iter().all(|arm| arm.0 != to) => {
                &mut arms.iter_mut().find(|arm| arm.0 == from)?.0
            }
            _ => return None,
        };
        *label = to;
        Some(())
    }

    /// Edits the first step of each copy of the operation that `node` is part of.
    fn each_copy(
        &mut self,
        node: NodeId,
        mut edit: impl FnMut(&mut Self, NodeId) -> Option<()>,
    ) -> Option<()> {
        let (original, site) = (self.words.network, self.words.site(node));
        let kind = std::mem::discriminant(self.words.behaviour(node));
        let nodes = original.nodes().iter().enumerate();
        let mut copies = nodes.filter(|(_, other)| {
            other.site == site
                && !other.is_midway
                && std::mem::discriminant(&other.behaviour) == kind
        });
        copies.try_for_each(|(index, _)| edit(self, NodeId::new(index)))
    }

    /// Copies a node, so that its own id is free for what comes before it.
    fn set_aside(&mut self, node: NodeId) -> NodeId {
        let old = self.network.node(node).clone();
        let copy = self.network.add_node(old.behaviour, old.site);
        self.network.node_mut(copy).is_midway = old.is_midway;
        copy
    }

    /// A copy of the operation that starts at `node`, which goes on at `next`.
    fn copy_before(&mut self, node: NodeId, next: NodeId) -> NodeId {
        let steps: Vec<NodeId> = self.words.steps_from(node).collect();
        steps.into_iter().rev().fold(next, |next, step| {
            let copy = self.set_aside(step);
            self.behaviour(copy).redirect(|_| next);
            copy
        })
    }

    /// The node after a communication that has one continuation.
    fn sequel(&self, node: NodeId) -> Option<NodeId> {
        match self.words.behaviour(self.words.last_step(node)) {
            Behaviour::Send { next, .. }
            | Behaviour::Receive { next, .. }
            | Behaviour::Select { next, .. } => Some(*next),
            _ => None,
        }
    }

    fn swap(&mut self, first: NodeId, second_site: Site) -> Option<()> {
        let second = self.landing[self.sequel(first)?.index()]
            .filter(|&second| self.words.site(second) == second_site)?;
        let mut moved = self.words.behaviour(second).clone();
        match self.sequel(second) {
            Some(rest) => {
                let delayed = self.copy_before(first, rest);
                moved = Behaviour::Jump { name: None, next: self.copy_before(second, delayed) };
            }
            None => moved.redirect(|next| self.copy_before(first, next)),
        }
        *self.behaviour(first) = moved;
        Some(())
    }

    fn add(&mut self, place: Place, peers: &[ProcessId], additions: &[Addition]) -> Option<()> {
        let (Place::Before(at) | Place::After(at, _)) = place;
        let (site, expr) = (self.words.site(at), self.network.symbols.opaque(".."));
        let chain = |draft: &mut Self, mut next| {
            for addition in additions.iter().rev() {
                for &peer in peers.iter().rev() {
                    let behaviour = match *addition {
                        Addition::Send => Behaviour::Send { to: peer, expr, ty: None, next },
                        Addition::Receive => Behaviour::Receive { from: peer, ty: None, next },
                        Addition::Select(label) => Behaviour::Select { to: peer, label, next },
                        Addition::Expect(label) => {
                            Behaviour::Offer { from: peer, arms: vec![(label, next)] }
                        }
                    };
                    next = draft.network.add_node(behaviour, site);
                    draft.network.node_mut(next).is_midway = peer != peers[0];
                }
            }
            next
        };
        self.each_copy(at, |draft, node| {
            match place {
                Place::Before(_) => {
                    let old = draft.set_aside(node);
                    *draft.behaviour(node) =
                        Behaviour::Jump { name: None, next: chain(draft, old) };
                }
                Place::After(_, wanted) => {
                    let node = draft.words.last_step(node);
                    let old = draft.behaviour(node).successor(wanted)?;
                    let (new, mut indices) = (chain(draft, old), 0..);
                    draft
                        .behaviour(node)
                        .redirect(|next| if indices.next() == Some(wanted) { new } else { next });
                }
            }
            Some(())
        })
    }

    /// Selects a label at the start of each branch of `choice`.
    fn announce(&mut self, choice: Point, listener: ProcessId) -> Option<[Symbol; 2]> {
        let labels =
            self.words.announcement(choice.node).map(|label| self.network.symbols.intern(label));
        let listeners = self.words.members(Whom::Family(listener));
        for (branch, &label) in labels.iter().enumerate() {
            self.add(Place::After(choice.node, branch), &listeners, &[Addition::Select(label)])?;
        }
        Some(labels)
    }

    fn reaction(&mut self, node: NodeId, reaction: Reaction) -> Option<NodeId> {
        match reaction {
            Reaction::Finish => Some(self.network.add_node(Behaviour::Stop, self.words.site(node))),
            Reaction::LikeArm(arm) => self.words.behaviour(node).successor(arm),
            Reaction::OfferAgain => Some(node),
            Reaction::GoTo(target) => {
                let mut only = None;
                self.each_copy(target, |_, copy| only.replace(copy).is_none().then_some(()))?;
                only
            }
            Reaction::Skip(count) => {
                (0..count).try_fold(node, |at, _| self.sequel(self.landing[at.index()]?))
            }
        }
    }
}

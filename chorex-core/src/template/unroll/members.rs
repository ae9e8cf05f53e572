//! The steps that bind a member of a family: `next`, loops over the family, and `get`.
//!
//! At a known size, each member that could be bound is a state of its own. For a family of any
//! size there is one step, with a [`FamilyStep`] that tells the proof what it means.

use super::{State, Unroller};
use crate::network::Behaviour;
use crate::template::{FamilyStep, HolderId, InstructionId, Order, Peers};
use crate::{NodeId, ProcessId, Site};

/// What a process knows of the members of families. Every list is sorted.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Acquaintance {
    held: Vec<(HolderId, ProcessId)>,
    /// The members that each loop has visited. One that goes by index keeps only the last.
    visited: Vec<(HolderId, ProcessId)>,
    /// The members that it has closed, or that `next` has yielded for their failure.
    dismissed: Vec<ProcessId>,
    /// The members that `next` has seen to have returned.
    returned: Vec<ProcessId>,
    /// The `next` arms of the race that it is in which have given `None`, and are disabled.
    exhausted: Vec<HolderId>,
}

fn insert<T: Ord>(sorted: &mut Vec<T>, item: T) {
    if let Err(place) = sorted.binary_search(&item) {
        sorted.insert(place, item);
    }
}

impl Acquaintance {
    fn bind(&mut self, holder: HolderId, member: ProcessId) {
        self.held.retain(|held| held.0 != holder);
        insert(&mut self.held, (holder, member));
    }

    fn may_yield(&self, member: &ProcessId) -> bool {
        self.dismissed.binary_search(member).is_err()
            && self.returned.binary_search(member).is_err()
    }
}

/// A `next`, as an arm of a race.
#[derive(Clone, Copy)]
pub(super) struct NextArm {
    pub site: Site,
    pub holder: HolderId,
    pub some: InstructionId,
    pub none: Option<InstructionId>,
}

impl Unroller<'_> {
    fn acquaintance(&self, state: State) -> &Acquaintance {
        &self.acquaintances[self.contexts[state.context].acquaintance]
    }

    fn acquainted(&mut self, state: State, edit: impl FnOnce(&mut Acquaintance)) -> State {
        let mut known = self.acquaintance(state).clone();
        edit(&mut known);
        let id = *self.acquaintance_ids.entry(known).or_insert_with_key(|known| {
            // Long lists count towards the limit on nodes, which then bounds the work.
            self.extra_size += known.visited.len() + known.dismissed.len() + known.returned.len();
            self.acquaintances.push(known.clone());
            self.acquaintances.len() - 1
        });
        self.edited(state, |context| context.acquaintance = id)
    }

    pub(super) fn held(&self, state: State, holder: HolderId) -> Option<ProcessId> {
        self.acquaintance(state).held.iter().find(|held| held.0 == holder).map(|held| held.1)
    }

    /// `state`, without what no later step needs to know of members.
    pub(super) fn forget_members(&mut self, state: State) -> State {
        let needs = self.holders.needs(state.at);
        let Some(needs) = needs.filter(|_| self.contexts[state.context].acquaintance != 0).cloned()
        else {
            return state;
        };
        self.acquainted(state, |known| {
            known.held.retain(|(holder, _)| needs.held.contains(holder));
            known.visited.retain(|(holder, _)| needs.tours.contains(holder));
            if !needs.listens {
                (known.dismissed, known.returned) = Default::default();
            }
        })
    }

    /// The state of a `caller`, with what its `callee` has found out.
    pub(super) fn back_from(&mut self, callee: State, caller: State) -> State {
        if self.contexts[callee.context].acquaintance == 0 {
            return caller;
        }
        let Acquaintance { dismissed, returned, .. } = self.acquaintance(callee).clone();
        self.acquainted(caller, |known| (known.dismissed, known.returned) = (dismissed, returned))
    }

    pub(super) fn dismiss_closed(&mut self, state: State, site: Site, peers: &Peers) -> State {
        let matters = !self.template.holders.is_empty()
            && self.representative(peers.definition).is_none()
            && self.template.listens_to(self.definition(state), peers.definition);
        match matters.then(|| self.processes(state, site, peers)).flatten() {
            Some(closed) => self.acquainted(state, |known| {
                closed.for_each(|member| insert(&mut known.dismissed, member));
            }),
            None => state,
        }
    }

    /// The node that carries `step` on to `after`.
    fn carrier(&mut self, site: Site, from: ProcessId, step: FamilyStep, after: State) -> NodeId {
        let next = self.node(after);
        let node = self.new_node(Behaviour::Peek { from, next }, site);
        self.model.family_steps.insert(node, step);
        node
    }

    /// The node for `state`, in which `holder` has bound `member`.
    fn holding(&mut self, state: State, holder: HolderId, member: ProcessId) -> NodeId {
        let state = self.acquainted(state, |known| known.bind(holder, member));
        self.node(state)
    }

    /// `state`, as it leaves a race.
    pub(super) fn past_race(&mut self, state: State) -> State {
        match self.acquaintance(state).exhausted.is_empty() {
            true => state,
            false => self.acquainted(state, |known| known.exhausted.clear()),
        }
    }

    /// Whether this `next` is known to give `None`.
    pub(super) fn is_exhausted(&self, state: State, holder: HolderId) -> bool {
        let (known, family) = (self.acquaintance(state), self.template.family_of(holder));
        match self.representative(family) {
            Some(_) => known.exhausted.contains(&holder),
            None => !self.members_of(state, family).iter().any(|member| known.may_yield(member)),
        }
    }

    /// The arms that a `next` stands for in the race of `state`.
    pub(super) fn next_arms(&mut self, state: State, arm: NextArm) -> Vec<NodeId> {
        let NextArm { site, holder, some, none } = arm;
        let (family, past) = (self.template.family_of(holder), self.past_race(state));
        if let Some(from) = self.representative(family) {
            self.may_talk_to(state, site, family);
            let after_none = match none {
                Some(none) => past.then(none),
                None => self.acquainted(state, |known| insert(&mut known.exhausted, holder)),
            };
            return vec![
                self.carrier(site, from, FamilyStep::Next(holder), past.then(some)),
                self.carrier(site, from, FamilyStep::NoNext, after_none),
            ];
        }
        let mut members = self.members_of(state, family);
        members.retain(|member| self.acquaintance(state).may_yield(member));
        let mut arms = Vec::new();
        for &member in &members {
            let next = self.holding(past.then(some), holder, member);
            arms.push(Behaviour::Peek { from: member, next });
            if self.template.definitions[family].may_fail {
                let told = self.acquainted(past, |known| insert(&mut known.dismissed, member));
                let next = self.holding(told.then(some), holder, member);
                arms.push(Behaviour::EndedAs { peer: member, has_failed: true, next });
            }
        }
        // `None` needs all to have ended. Seeing that in one order keeps the states few.
        arms.extend(match (members.first(), none) {
            (Some(&peer), _) => {
                let (from, to) = match none.filter(|_| members.len() == 1) {
                    Some(none) => (past, none),
                    None => (state, state.at),
                };
                let seen = self.acquainted(from, |known| insert(&mut known.returned, peer));
                let next = self.node(seen.then(to));
                Some(match self.template.definitions[family].may_fail {
                    true => Behaviour::EndedAs { peer, has_failed: false, next },
                    false => Behaviour::Ended { peer, next },
                })
            }
            // It is ready for good, which a timer allows for.
            (None, none) => {
                none.map(|none| Behaviour::Timeout { next: self.node(past.then(none)) })
            }
        });
        arms.into_iter().map(|arm| self.new_node(arm, site)).collect()
    }

    pub(super) fn tour(&mut self, after: State, node: NodeId, holder: HolderId) -> Behaviour {
        let after = self.acquainted(after, |known| known.visited.retain(|of| of.0 != holder));
        let Some(from) = self.representative(self.template.family_of(holder)) else {
            return self.jump(after);
        };
        self.model.family_steps.insert(node, FamilyStep::Tour(holder));
        Behaviour::Peek { from, next: self.node(after) }
    }

    pub(super) fn visit(
        &mut self,
        state: State,
        site: Site,
        holder: HolderId,
        order: Order,
        [body, exit]: [InstructionId; 2],
    ) -> Behaviour {
        let family = self.template.family_of(holder);
        if let Some(from) = self.representative(family) {
            self.may_talk_to(state, site, family);
            let arms = vec![
                self.carrier(site, from, FamilyStep::Visit(holder, order), state.then(body)),
                self.carrier(site, from, FamilyStep::TourEnd(holder, order), state.then(exit)),
            ];
            return Behaviour::Race { arms };
        }
        let (known, mut left) = (self.acquaintance(state), self.members_of(state, family));
        match order {
            Order::Index => {
                let last = known.visited.iter().find(|visited| visited.0 == holder);
                left.retain(|&member| last.is_none_or(|last| member > last.1));
                left.truncate(1);
            }
            Order::Ready => left.retain(|&member| {
                known.visited.binary_search(&(holder, member)).is_err()
                    && known.dismissed.binary_search(&member).is_err()
            }),
        }
        let mut arms = Vec::new();
        for member in left {
            let visiting = self.acquainted(state.then(body), |known| {
                known.visited.retain(|visited| order == Order::Ready || visited.0 != holder);
                insert(&mut known.visited, (holder, member));
            });
            let next = self.holding(visiting, holder, member);
            if order == Order::Index {
                return Behaviour::Jump { name: None, next };
            }
            arms.push(self.new_node(Behaviour::Peek { from: member, next }, site));
            arms.push(self.new_node(Behaviour::Ended { peer: member, next }, site));
        }
        if arms.is_empty() { self.jump(state.then(exit)) } else { Behaviour::Race { arms } }
    }

    pub(super) fn pick(
        &mut self,
        after: State,
        node: NodeId,
        site: Site,
        holder: HolderId,
    ) -> Behaviour {
        let family = self.template.family_of(holder);
        if let Some(from) = self.representative(family) {
            self.may_talk_to(after, site, family);
            self.model.family_steps.insert(node, FamilyStep::Pick(holder));
            return Behaviour::Peek { from, next: self.node(after) };
        }
        let mut later = None;
        for member in self.members_of(after, family).into_iter().rev() {
            let own = self.holding(after, holder, member);
            later = Some(later.map_or(own, |later| self.conditional(site, [own, later])));
        }
        // With nobody to choose, `get` panics.
        later.map_or(Behaviour::Fail, |next| Behaviour::Jump { name: None, next })
    }
}

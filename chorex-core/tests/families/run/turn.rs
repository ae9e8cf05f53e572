//! The moves of one actor in one state.

use chorex_core::network::Behaviour;
use chorex_core::template::{FamilyStep, HolderId, Order};
use chorex_core::{NodeId, ProcessId};

use super::{Actor, End, HOLDERS, Life, Link, Move, NOBODY, Run, State, members};

pub struct Turn<'a> {
    pub run: &'a Run<'a>,
    pub state: &'a State,
    pub actor: usize,
    pub moves: &'a mut Vec<Move>,
}

impl Turn<'_> {
    fn own(&self) -> &Actor {
        &self.state.actors[self.actor]
    }

    fn incoming(&self, peer: usize) -> (usize, Link) {
        let link = self.run.link_ids[peer][self.actor];
        (link, self.state.links[link])
    }

    fn has_ended(&self, peer: usize) -> bool {
        let (link, node) = (self.incoming(peer).1, self.state.actors[peer].node);
        link.length == 0 && (link.is_lost || *self.run.behaviour(node) == Behaviour::Stop)
    }

    fn is_dismissed(&self, member: usize) -> bool {
        let link = self.incoming(member).1;
        link.is_closed || link.is_reported
    }

    /// The actors of `process` that have joined.
    fn present(&self, process: ProcessId) -> u16 {
        let is_present = |&actor: &usize| {
            self.run.processes[actor] == process && self.state.actors[actor].life != Life::Unborn
        };
        (0..self.state.actors.len()).filter(is_present).map(|actor| 1 << actor).sum()
    }

    /// The members that keep `next()` from giving `None`.
    fn awaited(&self, family: ProcessId) -> u16 {
        let has_returned = |it: usize| self.has_ended(it) && !self.incoming(it).1.is_lost;
        let all = members(self.present(family));
        all.filter(|&it| !self.is_dismissed(it) && !has_returned(it)).map(|it| 1 << it).sum()
    }

    /// The members that a loop has yet to visit.
    fn left(&self, holder: HolderId, order: Order) -> u16 {
        let all = members(self.own().unvisited[holder.index()]);
        all.filter(|&it| order == Order::Index || !self.is_dismissed(it)).map(|it| 1 << it).sum()
    }

    /// The actor that the communication `arm` is with, or `None` for a ghost.
    fn peer(&self, arm: NodeId) -> Option<usize> {
        match self.run.model.family_steps.get(&arm) {
            Some(FamilyStep::With(holder)) => {
                Some(self.own().held[holder.index()]).filter(|&it| it != NOBODY).map(usize::from)
            }
            Some(_) => members(self.own().collective?.0).next(),
            None => members(self.present(self.run.behaviour(arm).peer()?)).next(),
        }
    }

    /// The actors that would make this one idle, if it is a service.
    pub fn heard(&self) -> u16 {
        let heard = |&arm: &NodeId| {
            let behaviour = self.run.behaviour(arm);
            match (self.run.model.family_steps.get(&arm), behaviour.peer()) {
                (Some(FamilyStep::Next(_)), Some(family)) => self.awaited(family),
                (Some(&FamilyStep::Visit(holder, order)), _) => self.left(holder, order),
                _ if behaviour.is_outgoing() || self.own().collective.is_some_and(|it| it.1) => 0,
                _ => self.peer(arm).map_or(0, |peer| 1 << peer),
            }
        };
        let all = self.run.arms(&self.own().node).iter().map(heard).fold(0, |all, one| all | one);
        members(all).filter(|&peer| !self.incoming(peer).1.is_lost).map(|peer| 1 << peer).sum()
    }

    /// Adds a move of this actor, which `edit` describes.
    fn add(&mut self, edit: impl FnOnce(&mut State)) -> &mut Move {
        let mut to = self.state.clone();
        edit(&mut to);
        let own = &mut to.actors[self.actor];
        own.node = self.run.landing(own.node);
        let [members, loops] = self.run.matters[own.node.index()];
        for holder in 0..HOLDERS {
            own.held[holder] = if members[holder] { own.held[holder] } else { NOBODY };
            own.unvisited[holder] *= u16::from(loops[holder]);
        }
        self.moves.push(Move { to, is_event: false, achieves: 1 << self.actor, message: None });
        self.moves.last_mut().unwrap()
    }

    /// Adds a move that goes on at `next`.
    fn go(&mut self, next: NodeId, edit: impl FnOnce(&mut Actor, &mut [Link])) -> &mut Move {
        let actor = self.actor;
        self.add(|state| {
            let own = &mut state.actors[actor];
            match &mut own.collective {
                Some((left, has_begun)) if *left != 0 => {
                    (*left, *has_begun) = (*left & (*left - 1), true)
                }
                _ => (own.node, own.collective) = (next, None),
            }
            edit(own, &mut state.links);
        })
    }

    /// Adds the ways in which this actor can lose a connection, or die.
    pub fn fail(&mut self) {
        let (run, actor) = (self.run, self.actor);
        let process = run.model.network.process(run.processes[actor]);
        if !process.may_fail {
            return;
        }
        let outgoing = (0..run.links.len()).filter(|&link| run.links[link].0 == actor);
        let pairs: Vec<_> = outgoing.map(|it| (it, run.link_ids[run.links[it].1][actor])).collect();
        let lose = |state: &mut State, (outgoing, incoming): (usize, usize), is_cut: bool| {
            state.links[outgoing].is_lost = true;
            if is_cut {
                let link = &mut state.links[incoming];
                (link.is_lost, link.queue, link.length) = (true, 0, 0);
            }
        };
        let is_sure = self.own().life == Life::Doomed
            || *run.behaviour(self.own().node) == Behaviour::Fail
            || self.is_out_of_range();
        let death = self.add(|state| {
            pairs.iter().for_each(|&pair| lose(state, pair, true));
            // Nobody can tell any more what it had closed, and to forget that saves states.
            pairs
                .iter()
                .for_each(|pair| state.links[pair.1] = Link { is_lost: true, ..Link::default() });
            let own = &mut state.actors[actor];
            (own.held, own.unvisited, own.closed) = ([NOBODY; HOLDERS], [0; HOLDERS], 0);
            (own.life, own.node, own.collective) = (Life::Dead, process.entry, None);
        });
        death.is_event = !is_sure;
        death.achieves |= pairs.iter().map(|pair| run.link_bit(pair.1)).sum::<u64>();
        // With one neighbour, losing it looks the same as dying.
        for &pair in pairs.iter().filter(|_| pairs.len() > 1) {
            for is_cut in [false, true] {
                let loss = self.add(|state| {
                    lose(state, pair, is_cut);
                    state.actors[actor].life = Life::Doomed;
                });
                loss.is_event = true;
            }
        }
    }

    /// Whether this actor is at a `get` that must panic.
    fn is_out_of_range(&self) -> bool {
        let node = self.own().node;
        matches!(self.run.model.family_steps.get(&node), Some(FamilyStep::Pick(_)))
            && (self.run.behaviour(node).peer())
                .is_some_and(|family| self.present(family) == 0 && !self.run.is_open(family))
    }

    pub fn act(&mut self, arm: NodeId) -> Result<(), &'static str> {
        let behaviour = self.run.behaviour(arm);
        let Some(process) = behaviour.peer() else {
            for next in behaviour.successors() {
                self.go(next, |_, _| {}).is_event = matches!(behaviour, Behaviour::Event { .. });
            }
            return Ok(());
        };
        let next = behaviour.successor(0).unwrap();
        match self.run.model.family_steps.get(&arm) {
            None | Some(FamilyStep::With(_)) => return self.talk(arm, next),
            Some(FamilyStep::WithAll) => return self.with_all(arm, process, next),
            Some(&step) => self.bind(step, process, next),
        }
        Ok(())
    }

    fn with_all(
        &mut self,
        arm: NodeId,
        family: ProcessId,
        next: NodeId,
    ) -> Result<(), &'static str> {
        let (run, actor, present) = (self.run, self.actor, self.present(family));
        if let Behaviour::Close { .. } = run.behaviour(arm) {
            let all = (0..run.processes.len()).filter(|&member| run.processes[member] == family);
            let closed: Vec<usize> = all.map(|member| run.link_ids[member][actor]).collect();
            let step = self.go(next, |own, links| {
                own.closed |= 1 << family.index();
                closed.iter().for_each(|&link| links[link].close());
            });
            step.achieves |= closed.iter().map(|&link| run.link_bit(link)).sum::<u64>();
            return Ok(());
        }
        match (self.own().collective, self.peer(arm)) {
            (None, _) => {
                _ = self.add(|state| state.actors[actor].collective = Some((present, false)))
            }
            (_, None) => _ = self.go(next, |_, _| {}),
            (_, Some(member)) => {
                if run.is_open(family) && self.has_ended(member) {
                    self.add(|state| {
                        state.actors[actor].collective.as_mut().unwrap().0 &= !(1 << member);
                    });
                }
                return self.talk(arm, next);
            }
        }
        Ok(())
    }

    fn bind(&mut self, step: FamilyStep, family: ProcessId, next: NodeId) {
        let (actor, present, is_open) =
            (self.actor, self.present(family), self.run.is_open(family));
        match step {
            FamilyStep::Next(holder) => {
                for member in members(self.awaited(family)) {
                    let (link, has_failed) = (self.incoming(member), self.has_ended(member));
                    if link.1.length > 0 || has_failed {
                        self.go(next, |own, links| {
                            own.held[holder.index()] = member as u8;
                            links[link.0].is_reported = has_failed;
                        });
                    }
                }
            }
            FamilyStep::NoNext => {
                let may_join =
                    (self.state.admitting & !self.own().closed) >> family.index() & 1 == 1;
                if self.awaited(family) == 0 && !may_join {
                    self.go(next, |_, _| {});
                }
            }
            FamilyStep::Tour(holder) => {
                self.go(next, |own, _| own.unvisited[holder.index()] = present);
            }
            FamilyStep::Visit(holder, order) => {
                let (left, holder) = (members(self.left(holder, order)), holder.index());
                for member in left.take(if order == Order::Index { 1 } else { usize::MAX }) {
                    let has_ended = self.has_ended(member);
                    if order == Order::Index || has_ended || self.incoming(member).1.length > 0 {
                        self.go(next, |own, _| {
                            own.held[holder] = member as u8;
                            own.unvisited[holder] &= !(1 << member);
                        });
                    }
                    if is_open && has_ended {
                        self.add(|state| state.actors[actor].unvisited[holder] &= !(1 << member));
                    }
                }
            }
            FamilyStep::TourEnd(holder, order) => {
                if self.left(holder, order) == 0 {
                    self.go(next, |_, _| {});
                }
            }
            FamilyStep::Pick(holder) => {
                for member in members(present).map(|it| it as u8).chain(is_open.then_some(NOBODY)) {
                    self.go(next, |own, _| own.held[holder.index()] = member);
                }
                let process = self.run.model.network.process(self.run.processes[actor]);
                if self.is_out_of_range() && !process.may_fail {
                    // The panic ends the run, so nothing is owed any more.
                    self.add(|_| {}).achieves = u64::MAX;
                }
            }
            FamilyStep::With(_) | FamilyStep::WithAll => unreachable!("these bind nobody"),
        }
    }

    /// The two ends, if `arm` takes the message of `send`, and where it goes on.
    fn meeting(&self, send: NodeId, arm: NodeId) -> Option<(End, End, NodeId)> {
        let (label, next) = match (self.run.behaviour(send), self.run.behaviour(arm)) {
            (Behaviour::Send { .. }, Behaviour::Receive { next, .. }) => (None, *next),
            (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }) => {
                (Some(*label), arms.iter().find(|arm| arm.0 == *label)?.1)
            }
            _ => return None,
        };
        Some(((send, label), (arm, label), next))
    }

    fn talk(&mut self, arm: NodeId, next: NodeId) -> Result<(), &'static str> {
        let (run, behaviour) = (self.run, self.run.behaviour(arm));
        let Some(peer) = self.peer(arm) else {
            let is_end = matches!(
                behaviour,
                Behaviour::Ended { .. } | Behaviour::EndedAs { has_failed: false, .. }
            );
            if behaviour.is_outgoing() || is_end || matches!(behaviour, Behaviour::Close { .. }) {
                self.go(next, |_, _| {});
            }
            return Ok(());
        };
        let fault = |fault| if self.own().life == Life::Doomed { Ok(()) } else { Err(fault) };
        let (id, link) = self.incoming(peer);
        let is_ready = match *behaviour {
            Behaviour::Send { .. } | Behaviour::Select { .. } => {
                self.send(arm, run.link_ids[self.actor][peer], next);
                false
            }
            Behaviour::Close { .. } => {
                self.go(next, |_, links| links[id].close()).achieves |= run.link_bit(id);
                false
            }
            _ if link.is_closed => return fault("a process listens after closing"),
            Behaviour::Peek { .. } => link.length > 0,
            Behaviour::Ended { .. } => self.has_ended(peer),
            Behaviour::EndedAs { has_failed, .. } => {
                self.has_ended(peer) && has_failed == link.is_lost
            }
            _ if link.length == 0 => false,
            _ => {
                let send = NodeId::new(link.queue as usize % (1 << 10));
                let Some((sent, taken, next)) = self.meeting(send, arm) else {
                    let name = |it| (run.behaviour(it).peer(), run.model.family_steps.get(&it));
                    let takes =
                        |&it: &NodeId| name(it) == name(arm) && self.meeting(send, it).is_some();
                    let is_taken = run.arms(&self.own().node).iter().any(takes);
                    return if is_taken { Ok(()) } else { fault("a message has no branch") };
                };
                let step = self.go(next, |_, links| {
                    (links[id].queue, links[id].length) = (link.queue >> 10, link.length - 1);
                });
                step.achieves |= run.link_bit(id);
                step.message = Some((sent, Some(taken)));
                false
            }
        };
        if is_ready {
            self.go(next, |_, _| {});
        }
        Ok(())
    }

    fn send(&mut self, arm: NodeId, id: usize, next: NodeId) {
        let link = self.state.links[id];
        let is_dropped = link.is_closed || link.is_lost;
        if is_dropped || usize::from(link.length) < self.run.links[id].2 {
            let label = match *self.run.behaviour(arm) {
                Behaviour::Select { label, .. } => Some(label),
                _ => None,
            };
            let step = self.go(next, |_, links| {
                if !is_dropped {
                    assert!(link.length < 5, "a packed queue has room for five nodes");
                    links[id].queue |= (arm.index() as u64) << (10 * link.length);
                    links[id].length += 1;
                }
            });
            step.message = Some(((arm, label), None));
        } else {
            self.run.was_held_up.set(true);
        }
    }
}

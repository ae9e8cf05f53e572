//! Seeded random networks with races. Wholly random ones nearly all stick, so each kind here is
//! built to be safe or nearly so.

use chorex_core::network::{Behaviour, Network};
use chorex_core::{NodeId, ProcessId, Site, Symbol};

use crate::property::Draws;
use crate::random::{self, Shape};

pub fn network(rng: &mut Draws) -> Network {
    let kind = rng.u8(..8);
    let network = if kind < 2 { random::network(rng, Shape::ANY) } else { Network::default() };
    let mut builder = Builder::new(rng, network);
    match kind {
        0 | 1 => {}
        2 | 3 => builder.actors(),
        4 => builder.tidy(),
        _ => builder.scripted(),
    }
    let least = usize::from(!builder.network.has_races());
    for _ in 0..builder.rng.usize(least..=if kind < 2 { 3 } else { 1 }) {
        builder.disturb();
    }
    builder.network
}

/// A network that may have processes that fail, peeks, and arms for one kind of end.
pub fn with_failures(rng: &mut Draws) -> Network {
    let mut network = network(rng);
    // More than three processes, some of them fallible, are mostly too many to search.
    for _ in 0..3 {
        if network.processes().len() > 3 {
            network = self::network(rng);
        }
    }
    let mut builder = Builder::new(rng, network);
    let all: Vec<_> = builder.network.process_ids().collect();
    for _ in 0..builder.pick(&[1, 1, 1, 1, 1, 2, 2, 0]) {
        let process = builder.pick(&all);
        builder.network.process_mut(process).may_fail = true;
    }
    for &process in &all {
        if !builder.one_in(8) {
            builder.harden(process);
        }
        if builder.one_in(2) {
            builder.vary(process);
        }
    }
    builder.network
}

struct Builder<'a> {
    rng: &'a mut Draws,
    network: Network,
    labels: [Symbol; 2],
}

/// One line of a script, which concerns a sender and a receiver.
#[derive(Clone, Copy, PartialEq)]
enum Line {
    Tell,
    /// Both ends give up if the other is not ready.
    Try,
    /// The receiver takes whichever comes first of this message and that of the next line.
    First,
    /// The receiver looks whether the sender has ended.
    Look,
}

impl<'a> Builder<'a> {
    fn new(rng: &'a mut Draws, mut network: Network) -> Self {
        let labels = ["yes", "no"].map(|label| network.symbols.intern(label));
        Self { rng, network, labels }
    }

    fn one_in(&mut self, count: u8) -> bool {
        self.rng.u8(..count) == count - 1
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    fn add(&mut self, behaviour: Behaviour) -> NodeId {
        self.network.add_node(behaviour, Site::new(self.network.nodes().len()))
    }

    fn processes(&mut self, count: usize) -> Vec<ProcessId> {
        (0..count)
            .map(|index| self.network.add_process(&format!("p{index}"), Site::new(0)))
            .collect()
    }

    fn peers(&self, process: ProcessId) -> Vec<ProcessId> {
        self.network.process_ids().filter(|&peer| peer != process).collect()
    }

    fn race(&mut self, arms: Vec<Behaviour>) -> Behaviour {
        Behaviour::Race { arms: arms.into_iter().map(|arm| self.add(arm)).collect() }
    }

    fn select(&mut self, to: ProcessId, next: NodeId) -> Behaviour {
        Behaviour::Select { to, label: self.pick(&self.labels.clone()), next }
    }

    fn offer(&self, from: ProcessId, nexts: [NodeId; 2]) -> Behaviour {
        Behaviour::Offer { from, arms: self.labels.into_iter().zip(nexts).collect() }
    }

    fn choice(&mut self, then: NodeId, otherwise: NodeId) -> Behaviour {
        Behaviour::If { condition: self.network.symbols.opaque("e"), then, otherwise }
    }

    fn local_arm(&mut self, next: NodeId) -> Behaviour {
        if self.rng.bool() { Behaviour::Event { next } } else { Behaviour::Timeout { next } }
    }

    /// Code that closes every link into `process`, and stops.
    fn leave(&mut self, process: ProcessId) -> NodeId {
        let stop = self.add(Behaviour::Stop);
        let peers = self.peers(process).into_iter();
        peers.fold(stop, |next, peer| self.add(Behaviour::Close { peer, next }))
    }

    /// Services that wait for all who write to them, and answer with a few sends.
    fn actors(&mut self) {
        let count = self.pick(&[2, 2, 3, 3, 3, 3, 4]);
        let all = self.processes(count);
        let mut links: Vec<_> =
            all.iter().flat_map(|&p| all.iter().map(move |&q| (p, q))).collect();
        links.retain(|(p, q)| p != q && self.one_in(if p < q { 2 } else { 4 }));
        for &p in &all {
            let (home, is_lossy) = (self.add(Behaviour::Stop), self.one_in(3));
            let targets: Vec<_> =
                links.iter().filter(|link| link.0 == p).map(|link| link.1).collect();
            let react = |builder: &mut Self| {
                let mut next = if builder.one_in(12) { builder.leave(p) } else { home };
                for _ in 0..builder.rng.usize(..=2).min(targets.len()) {
                    let to = builder.pick(&targets);
                    let mut send = builder.select(to, next);
                    if is_lossy {
                        send = builder.race(vec![send, Behaviour::Timeout { next }]);
                    }
                    next = builder.add(send);
                }
                next
            };
            let mut arms = Vec::new();
            for &(from, _) in links.iter().filter(|link| link.1 == p) {
                let nexts = [react(self), react(self)];
                arms.push(self.offer(from, nexts));
            }
            if arms.is_empty() || self.one_in(3) {
                let next = react(self);
                arms.push(self.local_arm(next));
            }
            self.network.node_mut(home).behaviour = self.race(arms);
            self.network.process_mut(p).entry = react(self);
            self.network.process_mut(p).service = !self.one_in(8);
        }
    }

    /// Short programs that mostly move towards an end at which they close their links.
    fn tidy(&mut self) {
        let count = self.pick(&[2, 2, 3, 3, 3, 3, 4]);
        for p in self.processes(count) {
            let (peers, entry) = (self.peers(p), self.network.process(p).entry);
            let mut later = vec![self.leave(p)];
            for _ in 0..self.rng.usize(1..=4) {
                let next = |builder: &mut Self| match builder.rng.u8(..16) {
                    15 => entry,
                    0..10 => later[later.len() - 1],
                    _ => builder.pick(&later),
                };
                let (peer, nexts) = (self.pick(&peers), [next(self), next(self)]);
                let step = match self.rng.u8(..8) {
                    0..3 => self.select(peer, nexts[0]),
                    3 => self.choice(nexts[0], nexts[1]),
                    _ => {
                        let mut arms = Vec::new();
                        for _ in 0..self.rng.usize(1..=3) {
                            let (peer, nexts) = (self.pick(&peers), [next(self), next(self)]);
                            let ended = Behaviour::Ended { peer, next: next(self) };
                            match self.rng.u8(..6) {
                                0..3 => arms.extend([self.offer(peer, nexts), ended]),
                                3 => arms.push(self.select(peer, nexts[0])),
                                4 => arms.push(self.local_arm(nexts[0])),
                                _ => arms.push(ended),
                            }
                        }
                        self.race(arms)
                    }
                };
                later.push(self.add(step));
            }
            self.network.node_mut(entry).behaviour =
                Behaviour::Jump { name: None, next: later[later.len() - 1] };
        }
    }

    /// Processes that follow one script, and remember whatever surprised them. Some ways through
    /// end in a trap, so the verdict tells whether just that order of steps is possible.
    fn scripted(&mut self) {
        let count = self.pick(&[3, 3, 3, 3, 3, 3, 3, 4]);
        let all = self.processes(count);
        let mut script = Vec::new();
        for _ in 0..self.rng.usize(3..=8) {
            let to = self.pick(&all);
            let from = self.pick(&self.peers(to));
            let kinds = [
                Line::Tell,
                Line::Tell,
                Line::Tell,
                Line::First,
                Line::First,
                Line::Try,
                Line::Look,
            ];
            let line = (self.pick(&kinds), from, to);
            script.extend(std::iter::repeat_n(line, 1 + usize::from(self.one_in(4))));
        }
        let mut surprises = Vec::new();
        for &p in &all {
            let own: Vec<_> =
                script.iter().copied().filter(|line| line.1 == p || line.2 == p).take(5).collect();
            self.network.process_mut(p).entry = self.play(p, &own, false, &mut surprises);
        }
        for _ in 0..self.rng.usize(..=3).min(surprises.len()) {
            let next = self.pick(&surprises);
            self.network.node_mut(next).behaviour = self.race(vec![Behaviour::Event { next }]);
        }
    }

    /// The part of `p` in `lines`. The endings that follow a surprise go into `surprises`.
    fn play(
        &mut self,
        p: ProcessId,
        lines: &[(Line, ProcessId, ProcessId)],
        is_surprised: bool,
        surprises: &mut Vec<NodeId>,
    ) -> NodeId {
        let [(line, from, to), ref rest @ ..] = *lines else {
            let ending = self.leave(p);
            surprises.extend(is_surprised.then_some(ending));
            return ending;
        };
        let next = self.play(p, rest, is_surprised, surprises);
        if p == from {
            let send =
                Behaviour::Select { to, label: self.labels[usize::from(is_surprised)], next };
            let step = match line {
                Line::Look => return next,
                Line::Try => self.race(vec![send, Behaviour::Timeout { next }]),
                Line::Tell | Line::First => send,
            };
            return self.add(step);
        }
        let odd = if is_surprised { next } else { self.play(p, rest, true, surprises) };
        let mut arms = vec![Behaviour::Ended { peer: from, next: odd }];
        arms.extend((line != Line::Look).then(|| self.offer(from, [next, odd])));
        arms.extend(matches!(line, Line::Try | Line::Look).then_some(Behaviour::Timeout { next }));
        if line == Line::First
            && let Some(later) = rest.iter().find(|later| later.2 == p && later.1 != from)
        {
            let overtaken = self.play(p, &[], true, surprises);
            arms.push(self.offer(later.1, [overtaken; 2]));
        }
        let race = self.race(arms);
        self.add(race)
    }

    /// The nodes of `p`, but for the arms of its races.
    fn steps(&self, p: ProcessId) -> Vec<NodeId> {
        let mut steps = vec![self.network.process(p).entry];
        for done in 0.. {
            let Some(&step) = steps.get(done) else { break };
            let arms = match &self.network.node(step).behaviour {
                Behaviour::Race { arms } => arms.clone(),
                _ => vec![step],
            };
            for next in arms.iter().flat_map(|&arm| self.network.node(arm).behaviour.successors()) {
                if !steps.contains(&next) {
                    steps.push(next);
                }
            }
        }
        steps
    }

    /// The arms of a race, or a lone receive as an arm. Other steps have none.
    fn waits(&self, step: NodeId) -> Vec<Behaviour> {
        let behaviour = |node: NodeId| self.network.node(node).behaviour.clone();
        match behaviour(step) {
            Behaviour::Race { arms } => arms.into_iter().map(behaviour).collect(),
            lone @ (Behaviour::Receive { .. } | Behaviour::Offer { .. }) => vec![lone],
            _ => Vec::new(),
        }
    }

    /// Gives each receive of `p` an `ended` arm, which leaves, or goes on as if a message had come.
    fn harden(&mut self, p: ProcessId) {
        let (goes_on, away) = (self.one_in(3), self.leave(p));
        for step in self.steps(p) {
            let mut arms = self.waits(step);
            for arm in arms.clone() {
                if let Behaviour::Receive { from, .. } | Behaviour::Offer { from, .. } = arm
                    && !arms
                        .iter()
                        .any(|arm| matches!(*arm, Behaviour::Ended { peer, .. } if peer == from))
                {
                    let next = arm.successors().last().filter(|_| goes_on).unwrap_or(away);
                    arms.push(Behaviour::Ended { peer: from, next });
                }
            }
            if !arms.is_empty() {
                self.network.node_mut(step).behaviour = self.race(arms);
            }
        }
    }

    /// Makes `p` peek before some receives, and tell some ends apart.
    fn vary(&mut self, p: ProcessId) {
        for step in self.steps(p) {
            let (old, mut arms) = (self.waits(step), Vec::new());
            for arm in old.clone() {
                match (self.rng.u8(..8), &arm) {
                    (
                        kind @ 4..,
                        &(Behaviour::Receive { from, .. } | Behaviour::Offer { from, .. }),
                    ) => {
                        // The message is taken at once, or is left for a second race.
                        let then = if kind < 7 { arm } else { self.race(old.clone()) };
                        arms.push(Behaviour::Peek { from, next: self.add(then) });
                    }
                    (kind @ 3.., &Behaviour::Ended { peer, next }) => {
                        let others: Vec<_> = old.iter().flat_map(Behaviour::successors).collect();
                        let has_failed = self.rng.bool();
                        arms.push(Behaviour::EndedAs { peer, has_failed, next });
                        let (has_failed, next) = (!has_failed, self.pick(&others));
                        arms.extend((kind < 7).then_some(Behaviour::EndedAs {
                            peer,
                            has_failed,
                            next,
                        }));
                    }
                    _ => arms.push(arm),
                }
            }
            if !arms.is_empty() {
                self.network.node_mut(step).behaviour = self.race(arms);
            }
        }
    }

    /// One small change at a random step, which may or may not do harm.
    fn disturb(&mut self) {
        let p = self.pick(&self.network.process_ids().collect::<Vec<_>>());
        let steps = self.steps(p);
        let (at, anywhere, peers) = (self.pick(&steps), self.pick(&steps), self.peers(p));
        let old = self.network.node(at).behaviour.clone();
        let (next, stop) = (self.add(old.clone()), self.add(Behaviour::Stop));
        let mut arms = match old {
            Behaviour::Race { arms } => {
                arms.iter().map(|&arm| self.network.node(arm).behaviour.clone()).collect()
            }
            Behaviour::Send { .. }
            | Behaviour::Select { .. }
            | Behaviour::Receive { .. }
            | Behaviour::Offer { .. } => vec![old],
            _ => vec![Behaviour::Timeout { next }],
        };
        let Some(peer) = self.rng.choice(peers) else { return };
        match self.rng.u8(..16) {
            0 | 1 => {}
            2..5 => arms.push(self.local_arm(at)),
            5 | 6 => arms.push(self.local_arm(anywhere)),
            7 => arms.push(Behaviour::Ended { peer, next: stop }),
            8 => arms.push(self.select(peer, at)),
            9 => arms.push(Behaviour::Receive { from: peer, ty: None, next: anywhere }),
            10 => arms = vec![self.local_arm(next)],
            11 => arms.truncate(1),
            12 => {
                arms = vec![Behaviour::Timeout { next: self.add(Behaviour::Close { peer, next }) }]
            }
            13 => self.network.node_mut(at).is_midway = true,
            14 => arms.push(Behaviour::Event { next: self.add(Behaviour::Fail) }),
            _ => {
                self.network.node_mut(stop).behaviour = Behaviour::Jump { name: None, next: stop };
                arms.push(Behaviour::Event { next: stop });
            }
        }
        self.network.node_mut(at).behaviour = self.race(arms);
    }
}

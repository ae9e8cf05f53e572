//! Races, and the sets of arms that their guards leave.
//!
//! An arm is *doubtful* if the check cannot tell whether it is enabled. Trying every set of such
//! arms is not necessary. The widest set can do all that any other can. A set that sticks has a
//! narrowest one inside it, which sticks too. So conditionals choose among just those.

use super::members::NextArm;
use super::{State, Unroller};
use crate::network::Behaviour;
use crate::template::{Instruction, InstructionId, Question, RaceArm, Test};
use crate::{NodeId, Site};

/// An arm that may be enabled.
#[derive(Clone, Copy)]
struct Candidate {
    start: InstructionId,
    /// The bit of its guard, or 0.
    bit: u32,
    /// The guard or the pattern that makes it doubtful.
    doubt: Option<Site>,
}

/// A race in one state.
struct Race {
    state: State,
    site: Site,
    candidates: Vec<Candidate>,
    otherwise: InstructionId,
    /// Whether no arm has a peer.
    is_local: bool,
    /// Whether a guard reads a counter that has passed the bound.
    is_past_bound: bool,
}

impl Unroller<'_> {
    pub(super) fn race(
        &mut self,
        state: State,
        node: NodeId,
        site: Site,
        arms: &[RaceArm],
        otherwise: InstructionId,
    ) -> (Site, Behaviour) {
        let is_local = arms.iter().all(|arm| self.local_arm(arm.start).is_some());
        let candidates = Vec::new();
        let mut race = Race { state, site, candidates, otherwise, is_local, is_past_bound: false };
        let (mut decisions, mut bits) = (Vec::new(), (0..u32::BITS).map(|bit| 1 << bit));
        for arm in arms {
            let mut candidate = Candidate { start: arm.start, bit: 0, doubt: arm.pattern };
            if let Some((site, guard)) = &arm.guard {
                candidate.bit = bits.next().unwrap_or(0);
                let (outcome, trace) =
                    self.evaluate(state, guard.is_basic(), |evaluator| evaluator.truth(guard));
                match outcome {
                    None if trace.question.is_some() => {
                        return (*site, self.branch(state, node, *site, guard, [state.at; 2]));
                    }
                    None => {
                        candidate.doubt = Some(*site);
                        race.is_past_bound |= trace.saw_too_large;
                    }
                    Some(outcome) => {
                        decisions.push((*site, outcome, trace.readings));
                        if !outcome {
                            continue;
                        }
                    }
                }
            }
            if let Some(NextArm { holder, none: None, .. }) = self.next_arm(arm.start)
                && self.is_exhausted(state, holder)
            {
                continue;
            }
            if let Some((site, question)) = self.question_of_send(state, arm.start) {
                return (site, self.ask(state, node, question));
            }
            race.candidates.push(candidate);
        }
        let mut next = self.choice_of_sets(&race);
        // Reports show the values that decided each guard.
        for (site, outcome, readings) in decisions.into_iter().rev() {
            if !readings.is_empty() {
                next = self.new_node(Behaviour::Jump { name: None, next }, site);
                self.model.tests.insert(next, Test::Decided { outcome, readings });
            }
        }
        (site, Behaviour::Jump { name: None, next })
    }

    /// The site of an arm that has no peer, and where it goes on.
    fn local_arm(&self, start: InstructionId) -> Option<(Site, InstructionId)> {
        match *self.template.get(start) {
            Instruction::Timeout { site, next } | Instruction::Event { site, next } => {
                Some((site, next))
            }
            _ => None,
        }
    }

    fn next_arm(&self, start: InstructionId) -> Option<NextArm> {
        match *self.template.get(start) {
            Instruction::Next { site, holder, some, none } => {
                Some(NextArm { site, holder, some, none })
            }
            _ => None,
        }
    }

    /// What a send arm would have to ask about its value. An arm cannot begin with a conditional.
    fn question_of_send(&mut self, state: State, start: InstructionId) -> Option<(Site, Question)> {
        match self.template.get(start) {
            Instruction::Send { site, value, .. } | Instruction::Select { site, value, .. }
                if self.followed.sends.contains(site) =>
            {
                Some((*site, self.knowledge(state, value).err()?))
            }
            _ => None,
        }
    }

    fn choice_of_sets(&mut self, race: &Race) -> NodeId {
        let (doubtful, sure): (Vec<Candidate>, Vec<Candidate>) =
            race.candidates.iter().partition(|arm| arm.doubt.is_some());
        let widest = self.set_of_arms(race, &race.candidates);
        let Some((&first, others)) = doubtful.split_first() else { return widest };
        if !sure.is_empty() {
            let narrowest = self.set_of_arms(race, &sure);
            return self.if_enabled(race, first, [widest, narrowest]);
        }
        let mut without_first = self.set_of_arms(race, &[]);
        for &arm in others.iter().rev() {
            let alone = self.set_of_arms(race, &[arm]);
            without_first = self.if_enabled(race, arm, [alone, without_first]);
        }
        let with_first = others.first().map_or(widest, |&second| {
            let alone = self.set_of_arms(race, &[first]);
            self.if_enabled(race, second, [widest, alone])
        });
        self.if_enabled(race, first, [with_first, without_first])
    }

    fn if_enabled(&mut self, race: &Race, arm: Candidate, sides: [NodeId; 2]) -> NodeId {
        let node = self.conditional(arm.doubt.unwrap_or(race.site), sides);
        if race.is_past_bound {
            self.model.tests.insert(node, Test::PastBound);
        }
        node
    }

    fn set_of_arms(&mut self, race: &Race, arms: &[Candidate]) -> NodeId {
        let past = self.past_race(race.state);
        if arms.is_empty() {
            return self.node(past.then(race.otherwise));
        }
        if let [only] = arms
            && let Some(NextArm { holder, none: Some(none), .. }) = self.next_arm(only.start)
            && self.is_exhausted(race.state, holder)
        {
            return self.node(past.then(none));
        }
        if race.is_local {
            // Local code is assumed to finish, so this is a choice that the process makes alone.
            let starts: Vec<_> = arms.iter().filter_map(|arm| self.local_arm(arm.start)).collect();
            let mut later = None;
            for (site, next) in starts.into_iter().rev() {
                let own = self.node(race.state.then(next));
                later = Some(later.map_or(own, |later| self.conditional(site, [own, later])));
            }
            return later.expect("there is an arm");
        }
        let mut starts = Vec::new();
        for arm in arms {
            match self.next_arm(arm.start) {
                Some(next) => starts.extend(self.next_arms(race.state, next)),
                None => starts.push(self.node(past.then(arm.start))),
            }
        }
        let node = self.new_node(Behaviour::Race { arms: starts }, race.site);
        self.model.enabled_guards.insert(node, arms.iter().fold(0, |bits, arm| bits | arm.bit));
        node
    }
}

//! The check of a network with races, `close` or `ended`, or with processes that may fail.
//!
//! A race makes the order of steps matter, so one order is no longer enough. In each state `choose`
//! picks a set of processes that the others cannot influence, and `search` tries each move of that
//! set. `judge` finds the faults where a run can go no further without an event.
//!
//! More room on a link is not always safe, so this file repeats the search at growing capacities.

mod ahead;
mod choose;
mod failures;
mod judge;
mod losses;
mod moves;
mod replay;
mod search;
mod state;
mod steps;
mod traffic;

pub(crate) use failures::Loss;
pub(crate) use judge::Culprit;
pub(crate) use moves::{Deed, Move};
pub(crate) use search::{Edge, Round};
pub(crate) use state::State;
pub(super) use traffic::trace;

use super::automaton::Automaton;
use super::explore::{Goal, work_limit};
use super::{Link, Options, Verdict};
use crate::network::Network;
use search::{Limits, search};
use steps::Steps;

/// An accepted network is checked again until its pinned links hold this many messages, so that a
/// fault which only a very short link hides is shown.
const PROBED_CAPACITY: usize = 4;
/// Such a round may take this part of the work. The network is already known to be safe without it.
const PROBE_SHARE: usize = 4;
/// The capacity at which a fault of full links is drawn.
const DRAWN_CAPACITY: usize = 2;

pub(super) struct Decision {
    pub verdict: Verdict,
    pub links: Vec<Link>,
    /// The round that the verdict comes from.
    pub round: Round,
    /// The work of all rounds.
    pub work: usize,
}

pub(super) fn decide(
    network: &Network,
    automaton: &Automaton,
    options: &Options,
    goal: Goal,
) -> Decision {
    let steps = Steps::new(network, automaton);
    let (most, total) = (options.bound(), work_limit(options.max_states));
    let mut limits = Limits { states: options.max_states, work: total, capacity: most, goal };
    let refused = if most == 0 { replay::send_arms(network, automaton) } else { Vec::new() };
    if !refused.is_empty() {
        limits.states = 0;
    }
    let mut round = search(&steps, vec![most.min(1); automaton.links.len()].into(), limits);
    let mut work = round.work;
    while let Some(bounds) = doubled(&round, most) {
        let share = if round.faults.is_empty() { total / PROBE_SHARE } else { total };
        limits.work = share.min(total.saturating_sub(work));
        let next = search(&steps, bounds, limits);
        work += next.work;
        if next.is_undecided() {
            break;
        }
        round = next;
    }
    let verdict = if !refused.is_empty() {
        Verdict::Rejected(refused)
    } else if round.is_undecided() {
        Verdict::Undecided(replay::first_race(network, automaton, &round))
    } else if round.faults.is_empty() {
        Verdict::Accepted
    } else {
        Verdict::Rejected(replay::faults(network, automaton, &round, most))
    };
    let links = automaton.links.iter().enumerate().map(|(link, ends)| {
        let is_pinned = round.is_pinned[link];
        let capacity = if is_pinned { round.bounds[link] } else { round.longest[link] };
        Link { from: ends.from, to: ends.to, capacity, is_pinned }
    });
    Decision { verdict, links: links.collect(), round, work }
}

/// The capacities of the round after `round`, if there is to be one.
fn doubled(round: &Round, most: usize) -> Option<Box<[usize]>> {
    let mut bounds = round.bounds.clone();
    let mut double = |link: usize, limit: usize| {
        bounds[link] = round.bounds[link].saturating_mul(2).min(limit).max(round.bounds[link]);
    };
    match round.faults.first() {
        Some((_, blame)) => blame.full.iter().for_each(|link| double(link.index(), most)),
        None if round.is_complete => (0..round.bounds.len())
            .filter(|&link| round.is_pinned[link])
            .for_each(|link| double(link, most.min(PROBED_CAPACITY))),
        None => {}
    }
    (bounds != round.bounds).then_some(bounds)
}

/// The rejected `round` again with short links, if its faults need long ones to fill and short ones
/// show a fault too. That is far less to read.
pub(crate) fn with_short_links(
    network: &Network,
    automaton: &Automaton,
    round: &Round,
    limit: usize,
) -> Option<Round> {
    let (_, blame) = round.faults.first()?;
    blame.full.iter().find(|link| round.bounds[link.index()] > DRAWN_CAPACITY)?;
    let bounds = round.bounds.iter().map(|&bound| bound.min(DRAWN_CAPACITY)).collect();
    let limits =
        Limits { states: limit, work: work_limit(limit), capacity: 0, goal: Goal::EveryFault };
    let short = search(&Steps::new(network, automaton), bounds, limits);
    (!short.faults.is_empty()).then_some(short)
}

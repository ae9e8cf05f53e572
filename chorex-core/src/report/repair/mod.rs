//! Finds a change after which the check accepts the network, and says how to make it.
//!
//! Nothing is advised on a guess: each change is made in a copy of the network, which is then
//! checked. These are tried, in order:
//!
//! 1. one small edit near the fault (`candidates`);
//! 2. under `sync`, receives moved ahead of sends (`reorder`);
//! 3. new code for a process that stops early or lacks an arm (`completion`).
//!
//! A network with races is first tried with the edits that use one (`races`).
//!
//! A setting that would do as well is named after the edit.

mod advice;
mod candidates;
mod completion;
mod draft;
mod edit;
mod intent;
mod plan;
mod races;
mod reorder;
mod trials;

use rustc_hash::FxHashSet;

use super::wording::Wording;
use crate::NodeId;
use crate::check::{Analysis, Fault, FaultKind, Mode, Options};
use draft::Draft;
use edit::Edit;
use trials::Trials;

/// The share of the budget for small edits, and for finding the least capacity.
const SMALL_EDIT_WORK: usize = 800_000;
const CAPACITY_WORK: usize = 2_000_000;
/// How many of the faults to look for an edit near.
const FAULTS_TRIED: usize = 3;
/// The greatest capacity that is tried: this many times the limit, or the number of nodes.
const CAPACITY_FACTOR: usize = 256;

struct Repairer<'a> {
    wording: &'a Wording<'a>,
    /// As `Network::past_jumps`.
    past_jumps: &'a [Option<NodeId>],
    faults: &'a [Fault],
    trials: Trials,
}

/// At most one change of the code, and then each change of a setting that would do too.
pub(super) fn find(wording: &Wording<'_>, analysis: &Analysis, faults: &[Fault]) -> Vec<String> {
    let mut repairer = Repairer {
        wording,
        past_jumps: &analysis.automaton.past_jumps,
        faults,
        trials: Trials::new(wording.network, analysis),
    };
    let more_room = repairer.more_room();
    // If more room is all that it takes, every message has its receive. Only the order is wrong,
    // and adding or removing a message would change the protocol for nothing.
    let edit = match more_room {
        Some(_) => repairer
            .small_edit(|edit| matches!(edit, Edit::Swap { .. }))
            .or_else(|| repairer.reorder()),
        None if wording.network.has_races() => repairer
            .race_edits()
            .or_else(|| repairer.small_edit(|_| true))
            .or_else(|| repairer.complete()),
        None => repairer.small_edit(|_| true).or_else(|| repairer.complete()),
    };
    let mut repairs: Vec<String> = edit.into_iter().chain(repairer.service()).collect();
    repairs.extend(more_room);
    repairs.iter_mut().skip(1).for_each(|repair| repair.insert_str(0, "or "));
    repairs
}

impl Repairer<'_> {
    /// The first candidate that is wanted and works.
    fn small_edit(&mut self, is_wanted: fn(&Edit) -> bool) -> Option<String> {
        let (wording, past_jumps) = (self.wording, self.past_jumps);
        let (share, mut tried) = (self.trials.share(SMALL_EDIT_WORK), FxHashSet::default());
        for fault in self.faults.iter().take(FAULTS_TRIED) {
            for edits in candidates::near(wording, past_jumps, fault) {
                if !self.trials.allows(share) {
                    return None;
                }
                if !edits.iter().all(is_wanted) || !tried.insert(edits.clone()) {
                    continue;
                }
                if !edits.iter().all(|edit| wording.keeps_intent(edit, past_jumps)) {
                    self.trials.pay_for_a_pass();
                } else if self.works(&edits) {
                    let advice = edits.iter().map(|edit| wording.advice(edit, past_jumps));
                    return Some(advice.collect::<Vec<_>>().join(",\nand "));
                }
            }
        }
        None
    }

    fn works(&mut self, edits: &[Edit]) -> bool {
        let mut draft = Draft::new(self.wording, self.past_jumps);
        if edits.iter().any(|edit| draft.apply(edit).is_none()) {
            self.trials.pay_for_a_pass();
            return false;
        }
        self.trials.accepts(&draft.network, self.wording.options)
    }

    /// The advice to mark the culprit as a service. One that waits just once is not meant as one.
    fn service(&mut self) -> Option<String> {
        let (kind, culprit) = (self.faults[0].kind, self.faults[0].culprits[0]);
        let edit = Edit::Service(culprit.process);
        let works = matches!(kind, FaultKind::PeerFinished | FaultKind::Starved)
            && self.trials.has_work_left()
            && self.wording.nodes_after(culprit.node).contains(&culprit.node)
            && self.works(std::slice::from_ref(&edit));
        works.then(|| self.wording.advice(&edit, self.past_jumps))
    }

    /// The advice to let links hold messages, or more of them.
    fn more_room(&mut self) -> Option<String> {
        let Wording { network, options, dialect, .. } = *self.wording;
        if options.mode == Mode::Sync {
            let buffered = Options { mode: Mode::Async, ..options.clone() };
            return self.trials.accepts(network, &buffered).then(|| {
                format!("remove {}: with buffered links the network is safe", dialect.sync())
            });
        }
        if self.faults[0].kind != FaultKind::Overflow {
            return None;
        }
        if network.has_races() {
            // More room is not always safer there, so the least that is enough cannot be bisected.
            let max_in_flight = options.max_in_flight.saturating_mul(2);
            let is_enough =
                self.trials.accepts(network, &Options { max_in_flight, ..options.clone() });
            let setting = dialect.max_in_flight(&max_in_flight.to_string());
            return is_enough.then(|| format!("{setting} is enough here"));
        }
        let least = self.least_capacity()?;
        Some(format!("{} is enough here", dialect.max_in_flight(&least.to_string())))
    }

    /// The least `max_in_flight` that is enough. If the budget runs out, the least that was found.
    fn least_capacity(&mut self) -> Option<usize> {
        let Wording { network, options, .. } = *self.wording;
        let with = |max_in_flight| Options { max_in_flight, ..options.clone() };
        let share = self.trials.share(CAPACITY_WORK);
        let mut too_little = options.max_in_flight;
        let ample = too_little.max(4).saturating_mul(CAPACITY_FACTOR).max(network.nodes().len());
        let mut enough = self.trials.capacity(network, &with(ample))?.max(too_little + 1);
        // The longest queue of that check is nearly always the answer, so one less is tried first.
        let mut guess = enough - 1;
        while guess > too_little && self.trials.allows(share) {
            match self.trials.capacity(network, &with(guess)) {
                Some(_) => enough = guess,
                None => too_little = guess,
            }
            guess = too_little.midpoint(enough);
        }
        Some(enough)
    }
}

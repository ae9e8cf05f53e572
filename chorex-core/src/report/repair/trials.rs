//! Checks edited networks, within a budget.
//!
//! The budget counts work and not time, so the advice is the same on every computer.

use crate::check::{Analysis, Options, check_to_first_fault, needed_capacity, work_limit};
use crate::network::Network;

/// What a trial costs besides its search: once, and for each node that is copied and compiled. The
/// unit is that of `Machine::work`.
const WORK_PER_TRIAL: usize = 200;
const WORK_PER_NODE: usize = 10;
/// The work of all trials for one network. The first is made whatever it costs.
const TOTAL_WORK: usize = 6_000_000;
/// A trial may need this many times as many states as the rejected network had states and nodes,
/// and some more.
const STATE_GROWTH: usize = 4;
const SPARE_STATES: usize = 60_000;
/// The trials that each search gets even if they cost more than its share.
const FEWEST_TRIALS: usize = 3;

pub(super) struct Trials {
    /// How many nodes the rejected network has.
    size: usize,
    most_states: usize,
    spent: usize,
    count: usize,
}

/// The part of the budget that one search for a repair may use.
#[derive(Clone, Copy)]
pub(super) struct Share {
    until_spent: usize,
    until_count: usize,
}

impl Trials {
    pub fn new(network: &Network, analysis: &Analysis) -> Self {
        let size = network.nodes().len();
        let most_states = SPARE_STATES + STATE_GROWTH * (analysis.states + size);
        Self { size, most_states, spent: 0, count: 0 }
    }

    /// A share of `work`, from now on.
    pub fn share(&self, work: usize) -> Share {
        Share { until_spent: self.spent + work, until_count: self.count + FEWEST_TRIALS }
    }

    /// Whether the search that has `share` may make another trial.
    pub fn allows(&self, share: Share) -> bool {
        self.has_work_left() && (self.spent < share.until_spent || self.count < share.until_count)
    }

    pub fn has_work_left(&self) -> bool {
        self.count == 0 || self.spent + WORK_PER_NODE * self.size < TOTAL_WORK
    }

    /// Pays for a pass over the nodes that led to no trial.
    pub fn pay_for_a_pass(&mut self) {
        self.spent += 2 * self.size;
    }

    /// The longest queue that `network` needs, if it is accepted within the budget.
    pub fn capacity(&mut self, network: &Network, options: &Options) -> Option<usize> {
        if !self.has_work_left() {
            return None;
        }
        if !network.has_sound_arms() {
            self.pay(network, 0);
            return None;
        }
        let (capacity, work) = needed_capacity(network, &self.limited(options));
        self.pay(network, work);
        capacity
    }

    pub fn accepts(&mut self, network: &Network, options: &Options) -> bool {
        self.capacity(network, options).is_some()
    }

    /// The verdict on `network`, with the faults of the first state that has any. There is none if
    /// an edit has put something where the arm of a race must be.
    pub fn check(&mut self, network: &Network, options: &Options) -> Option<Analysis> {
        if !network.has_sound_arms() {
            self.pay(network, 0);
            return None;
        }
        let analysis = check_to_first_fault(network, &self.limited(options));
        // Describing the faults replays the run.
        self.pay(network, 2 * analysis.work);
        Some(analysis)
    }

    fn limited(&self, options: &Options) -> Options {
        let left = TOTAL_WORK.saturating_sub(self.spent);
        let affordable = left / (work_limit(TOTAL_WORK) / TOTAL_WORK) + self.size;
        let max_states = options.max_states.min(self.most_states).min(affordable);
        Options { max_states, ..options.clone() }
    }

    fn pay(&mut self, network: &Network, work: usize) {
        self.spent += WORK_PER_TRIAL + WORK_PER_NODE * network.nodes().len() + work;
        self.count += 1;
    }
}

//! Every choice that a seed makes.
//!
//! Each seed first picks a mood: how slow messages are, how likely failures, how tight links. One
//! fixed distribution would almost never give a calm run with a single late message, or a run in
//! which nearly everyone fails.

use std::time::Duration;

use fastrand::Rng;

/// A probability, in sixteenths.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chance(u8);

impl Chance {
    pub(super) const HALF: Self = Self(8);
}

#[derive(Debug)]
pub(super) struct Dice {
    rng: Rng,
    /// The longest delay of this seed, in milliseconds. tokio's timers are no finer.
    longest: u64,
    slow: Chance,
    failure: Chance,
    has_tight_links: bool,
}

impl Dice {
    pub(super) fn new(seed: u64, max_delay: Duration) -> Self {
        let mut rng = Rng::with_seed(seed).fork();
        let most = u64::try_from(max_delay.as_millis()).unwrap_or(u64::MAX);
        // Each order of magnitude is as likely as any other, since the timeouts are not known.
        let longest = most >> rng.u32(0..=most.checked_ilog2().map_or(0, |log| log + 1));
        let slow = Chance([1, 4, 16][rng.usize(..3)]);
        let failure = Chance([0, 3, 6, 14][rng.usize(..4)]);
        Self { has_tight_links: rng.bool(), rng, longest, slow, failure }
    }

    pub(super) fn comes_up(&mut self, Chance(sixteenths): Chance) -> bool {
        self.rng.u8(..16) < sixteenths
    }

    pub(super) fn up_to(&mut self, most: usize) -> usize {
        self.rng.u64(..=most as u64) as usize
    }

    pub(super) fn number(&mut self) -> u64 {
        self.rng.u64(..)
    }

    pub(super) fn delay(&mut self) -> Duration {
        let most = if self.comes_up(self.slow) { self.longest } else { self.longest / 64 };
        Duration::from_millis(self.rng.u64(..=most))
    }

    /// How often a process lets the others go first.
    pub(super) fn laziness(&mut self) -> Chance {
        Chance([0, 4, 8, 14][self.rng.usize(..4)])
    }

    /// After how many steps a process fails, if it does. Its length is not known, so most failures
    /// come early, and each doubling has three quarters of the chance of the one before.
    pub(super) fn lifetime(&mut self) -> Option<u32> {
        let doublings = (0..20).take_while(|_| self.comes_up(Chance(12))).count();
        let steps = self.rng.u32(..4 << doublings);
        self.comes_up(self.failure).then_some(steps)
    }

    /// The capacity of a link that is not pinned.
    pub(super) fn capacity(&self, needed: usize, usual: usize) -> usize {
        if self.has_tight_links { needed } else { needed.max(usual) }
    }
}

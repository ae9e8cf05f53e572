//! Runs a property on seeded random cases, and shrinks the first that fails.
//!
//! A case is the list of the numbers that its generator drew. To shrink it, numbers are deleted or
//! lowered and the generator is run again on the rest, for as long as the property still fails.
//! Every generator therefore shrinks with no code of its own, and a seed always gives one case.

use std::cell::Cell;
use std::ops::{Bound, RangeBounds};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use fastrand::Rng;

/// How many smaller cases are tried.
const MOST_ATTEMPTS: usize = 3000;

/// The source of a case's random numbers.
pub struct Draws {
    /// `None` while a list is replayed. Past its end, every draw gives its least value.
    rng: Option<Rng>,
    /// Each draw, as its distance from the least value that it could have had.
    list: Vec<usize>,
    used: usize,
}

impl Draws {
    pub fn seeded(seed: u64) -> Self {
        Self { rng: Some(Rng::with_seed(seed)), list: Vec::new(), used: 0 }
    }

    fn replaying(list: Vec<usize>) -> Self {
        Self { rng: None, list, used: 0 }
    }

    /// A number below `count`.
    fn below(&mut self, count: usize, draw: impl FnOnce(&mut Rng) -> usize) -> usize {
        self.list.extend(self.rng.as_mut().map(draw));
        self.used += 1;
        self.list.get(self.used - 1).map_or(0, |&drawn| drawn.min(count - 1))
    }

    pub fn usize(&mut self, range: impl RangeBounds<usize>) -> usize {
        let start = if let Bound::Included(&start) = range.start_bound() { start } else { 0 };
        let end = match range.end_bound() {
            Bound::Included(&last) => last + 1,
            Bound::Excluded(&end) => end,
            Bound::Unbounded => panic!("a draw needs an upper bound"),
        };
        start + self.below(end - start, |rng| rng.usize(..end - start))
    }

    pub fn u8(&mut self, range: std::ops::RangeTo<u8>) -> u8 {
        self.below(range.end.into(), |rng| rng.u8(range).into()) as u8
    }

    pub fn bool(&mut self) -> bool {
        self.below(2, |rng| rng.bool().into()) == 1
    }

    pub fn choice<T>(&mut self, mut items: Vec<T>) -> Option<T> {
        (!items.is_empty()).then(|| items.swap_remove(self.usize(..items.len())))
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for index in 1..items.len() {
            items.swap(index, self.usize(..=index));
        }
    }
}

/// Runs `property` on `quick` cases, or on as many as `CHOREX_CASES` says.
pub fn for_all(quick: u64, mut property: impl FnMut(&mut Draws)) {
    let count = std::env::var("CHOREX_CASES")
        .map_or(quick, |count| count.parse().expect("CHOREX_CASES is a number"));
    for seed in 0..count {
        let mut draws = Draws::seeded(seed);
        if fails(&mut property, &mut draws) {
            let least = shrink(&mut property, draws.list);
            eprintln!("seed {seed} fails, and shrinks to the draws {least:?}:");
            property(&mut Draws::replaying(least));
            panic!("seed {seed} failed once and then passed, so the property is not deterministic");
        }
    }
}

fn shrink(property: &mut impl FnMut(&mut Draws), mut least: Vec<usize>) -> Vec<usize> {
    let mut attempts = 0;
    let mut try_instead = |least: &mut Vec<usize>, smaller: Vec<usize>| {
        attempts += 1;
        let mut draws = Draws::replaying(smaller);
        let still_fails = attempts <= MOST_ATTEMPTS && fails(property, &mut draws);
        if still_fails {
            draws.list.truncate(draws.used);
            *least = draws.list;
        }
        still_fails
    };
    loop {
        let before = least.clone();
        for length in [16, 8, 4, 3, 2, 1] {
            let mut start = 0;
            while start + length <= least.len() {
                let shorter = [&least[..start], &least[start + length..]].concat();
                start += usize::from(!try_instead(&mut least, shorter));
            }
        }
        let mut index = 0;
        while let Some(&drawn) = least.get(index) {
            let mut values = [0, drawn / 2, drawn.saturating_sub(1)].into_iter();
            let is_lowered = values.any(|value| {
                let mut lower = least.clone();
                lower[index] = value;
                value < drawn && try_instead(&mut least, lower)
            });
            index += usize::from(!is_lowered);
        }
        if least == before {
            return least;
        }
    }
}

thread_local! {
    /// Whether this thread's panics are being caught, and so should print nothing.
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
}

fn fails(property: &mut impl FnMut(&mut Draws), draws: &mut Draws) -> bool {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_QUIET.get() {
                print(panic);
            }
        }));
    });
    IS_QUIET.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| property(draws)));
    IS_QUIET.set(false);
    outcome.is_err()
}

#[test]
fn a_failure_shrinks_to_the_least_case() {
    let mut property = |draws: &mut Draws| {
        let numbers: Vec<usize> = (0..20).map(|_| draws.usize(..100)).collect();
        assert!(numbers.iter().all(|&number| number < 42));
    };
    let mut draws = Draws::seeded(0);
    assert!(fails(&mut property, &mut draws));
    assert_eq!(shrink(&mut property, draws.list), [42]);
}

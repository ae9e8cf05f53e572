//! Races: waiting for whichever of several arms is ready first.
//!
//! A race only finds a ready arm, and takes nothing from a link. The code of the winning arm then
//! does the ordinary `recv`, `offer` or `send`, which no longer has to wait for the peer. So an arm
//! that loses has nothing to lose.
//!
//! A process with a race keeps one [`Racer`] among its ports, made with `Racer::default()`. It
//! holds the process's random numbers and the timer that all its timeouts share.
//!
//! ```
//! use std::pin::pin;
//! use std::task::Poll;
//! use std::time::Duration;
//!
//! use chorex_runtime::__private::{Limit, Racer, Receiver, Sender, offer, race, send};
//!
//! struct Ports {
//!     racer: Racer,
//!     input: Receiver<u32>,
//!     output: Sender<u32>,
//! }
//!
//! enum Won {
//!     Message,
//!     Room,
//!     Timer,
//! }
//!
//! async fn body(ports: &mut Ports, may_send: bool) {
//!     // `select!`, with a guard on its send arm. It is site 0, and its arms are 1 and 2.
//!     let mut timer = pin!(tokio::time::sleep(Duration::from_secs(1)));
//!     let won = race(&mut ports.racer, 3, false, 0, |arm, poller| match arm {
//!         0 => poller.message(&mut ports.input).map(|()| Won::Message),
//!         1 if may_send => poller.room(&mut ports.output).map(|()| Won::Room),
//!         2 => poller.timer(timer.as_mut()).map(|()| Won::Timer),
//!         _ => Poll::Pending,
//!     });
//!     match won.await {
//!         Won::Message => println!("{}", offer(&mut ports.input, 1).await),
//!         Won::Room => send(7, &mut ports.output, 2).await,
//!         Won::Timer => {}
//!     }
//!
//!     // `timeout(d, input.recv())`: biased, so that a waiting message costs no look at the clock.
//!     let mut limit = Limit::after(Duration::from_secs(1));
//!     let won = race(&mut ports.racer, 2, true, 3, |arm, poller| match arm {
//!         0 => poller.message(&mut ports.input).map(Ok),
//!         _ => poller.deadline(&mut limit).map(Err),
//!     });
//!     match won.await {
//!         Ok(()) => println!("{}", offer(&mut ports.input, 3).await),
//!         Err(elapsed) => println!("{elapsed}"),
//!     }
//! }
//! ```
//!
//! `interval.tick()` is wrapped in [`eventually`], once rustc has confirmed that it is of [`Ticks`].
//! `try_room`, `close`, `is_closed` and `ended` stand alone, and are in `operations`.

mod poller;
mod timeout;
mod timer;

use std::hash::{BuildHasher, RandomState};
use std::pin::Pin;
use std::task::{Context, Poll};

pub use self::poller::Poller;
use self::poller::Waits;
pub use self::timeout::Limit;
use self::timeout::SharedTimer;
pub use self::timer::{Eventually, Ticks, Timer, eventually};
use crate::run::clock::Streak;

/// What a process keeps from one race to the next.
#[derive(Debug)]
pub struct Racer {
    /// The state of a xorshift generator, which is never zero.
    random: u64,
    streak: Streak,
    timer: SharedTimer,
    waits: Waits,
}

impl Default for Racer {
    fn default() -> Self {
        let (streak, timer, waits) = Default::default();
        let random = RandomState::new().hash_one(());
        #[cfg(feature = "simulation")]
        let random = crate::simulation::World::seed_for_races().unwrap_or(random);
        Self { random: random | 1, streak, timer, waits }
    }
}

impl Racer {
    #[inline]
    fn random_below(&mut self, count: usize) -> usize {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        (((self.random >> 32) * count as u64) >> 32) as usize
    }
}

/// Calls `poll_arm` for each of `count` arms until one is ready, and yields its value.
///
/// Each round starts at a random arm, or at the first if the race `is_biased`. An arm that is
/// disabled returns `Pending` without using the [`Poller`].
#[inline]
pub fn race<T, A: FnMut(usize, &mut Poller<'_, '_>) -> Poll<T>>(
    racer: &mut Racer,
    count: usize,
    is_biased: bool,
    site: u32,
    poll_arm: A,
) -> Racing<'_, A> {
    Racing { racer, count, is_biased, site, poll_arm }
}

/// The future of [`race`].
#[must_use]
pub struct Racing<'a, A> {
    racer: &'a mut Racer,
    count: usize,
    is_biased: bool,
    site: u32,
    poll_arm: A,
}

// The closure is only ever called.
impl<A> Unpin for Racing<'_, A> {}

impl<T, A: FnMut(usize, &mut Poller<'_, '_>) -> Poll<T>> Future for Racing<'_, A> {
    type Output = T;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let Self { racer, count, is_biased, site, poll_arm } = self.get_mut();
        if racer.streak.gives_way(cx) {
            return Poll::Pending;
        }
        let mut arm = if *is_biased { 0 } else { racer.random_below(*count) };
        let mut poller = Poller::new(racer, *site, cx);
        for _ in 0..*count {
            if let Poll::Ready(value) = poll_arm(arm, &mut poller) {
                return Poll::Ready(value);
            } else if poller.is_out_of_budget() {
                return Poll::Pending;
            }
            arm = if arm + 1 == *count { 0 } else { arm + 1 };
        }
        poller.wait();
        Poll::Pending
    }
}

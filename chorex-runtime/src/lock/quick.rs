//! A lock for the data of one task, which another touches only now and then.
//!
//! It takes one atomic operation where a `Mutex` takes two, and a short run locks some forty times.
//! In return, releasing it wakes nobody, so a thread that finds it taken has to look again.

use std::thread;
use std::time::Duration;

use spin::mutex::SpinMutex;
pub(crate) use spin::mutex::SpinMutexGuard as QuickGuard;

/// A thread that has yielded this often sleeps between tries, in case the holder needs its core.
const YIELDS: usize = 64;
const PAUSE: Duration = Duration::from_micros(100);

#[derive(Debug, Default)]
pub(crate) struct QuickLock<T>(SpinMutex<T>);

impl<T> QuickLock<T> {
    #[inline]
    pub(crate) fn new(data: T) -> Self {
        Self(SpinMutex::new(data))
    }

    #[inline]
    pub(crate) fn lock(&self) -> QuickGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| self.wait())
    }

    #[inline]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    #[cold]
    fn wait(&self) -> QuickGuard<'_, T> {
        let mut yields = 0..YIELDS;
        loop {
            yields.next().map_or_else(|| thread::sleep(PAUSE), |_| thread::yield_now());
            if let Some(guard) = self.0.try_lock() {
                return guard;
            }
        }
    }
}

#[test]
fn threads_take_turns_even_if_one_holds_the_lock_for_long() {
    let total = QuickLock::new(0);
    let add = |pause| {
        let mut total = total.lock();
        let before = *total;
        thread::sleep(pause);
        *total = before + 1;
    };
    thread::scope(|scope| {
        for pause in [Duration::ZERO, Duration::ZERO, 2 * PAUSE] {
            scope.spawn(move || (0..100).for_each(|_| add(pause)));
        }
    });
    assert_eq!(*total.lock(), 300);
}

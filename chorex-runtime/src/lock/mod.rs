//! Locks, which take no notice of poisoning.

#[cfg(feature = "wire")]
mod quick;

use std::sync::{Mutex, MutexGuard, PoisonError};

#[cfg(feature = "wire")]
pub(crate) use self::quick::{QuickGuard, QuickLock};

/// Locks a mutex whose data stays valid even if a holder panics.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

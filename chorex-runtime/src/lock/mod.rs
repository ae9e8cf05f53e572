//! Locks, which take no notice of poisoning.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex whose data stays valid even if a holder panics.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(feature = "wire")]
pub(crate) use self::quick::{QuickGuard, QuickLock};

#[cfg(feature = "wire")]
mod quick;

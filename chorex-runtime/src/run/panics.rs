//! Catching the panics of users' code, and knowing when each began.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe, catch_unwind};
use std::sync::Once;
use std::{mem, thread};

use super::Moment;

/// A panic, without its payload.
#[derive(Debug)]
pub(crate) struct Panic {
    pub(super) began: Moment,
    pub(crate) message: Option<String>,
}

thread_local! {
    /// The last panic that the hook saw on this thread.
    static LAST: Cell<Option<Panic>> = const { Cell::new(None) };
}

/// From now on, notes when each panic begins. A run with several threads needs that, because a
/// panic is caught only after its destructors have run, and they can make another thread fail.
///
/// Only a panic hook runs early enough. This one passes each panic on to the previous hook. If the
/// program replaces it, a panic counts from when it is caught.
#[inline]
pub(crate) fn note_beginnings() {
    static INSTALLED: Once = Once::new();
    // A thread that is panicking may not change the hook.
    if INSTALLED.is_completed() || thread::panicking() {
        return;
    }
    INSTALLED.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let (began, message) = (Moment::now(), info.payload_as_str().map(str::to_owned));
            let _ = LAST.try_with(|last| last.set(Some(Panic { began, message })));
            previous(info);
        }));
    });
}

fn replace_last(panic: Option<Panic>) -> Option<Panic> {
    LAST.try_with(|last| last.replace(panic)).ok().flatten()
}

impl Panic {
    /// The panic that was just caught on this thread with `payload`.
    #[cold]
    pub(crate) fn caught(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let message = text.or_else(|| payload.downcast_ref::<&str>().copied()).map(str::to_owned);
        // `resume_unwind` skips the hook, so the last panic that it saw may be an unrelated one.
        let noted = replace_last(None).filter(|noted| noted.message == message);
        let panic = noted.unwrap_or_else(|| Self { began: Moment::now(), message });
        drop_quietly(payload);
        panic
    }
}

/// Runs `drop`, which drops values of the user's, and returns its panic.
///
/// If the thread is already unwinding, a second panic is discarded: the first is the cause.
#[inline]
pub(crate) fn catch_drop(drop: impl FnOnce()) -> Option<Panic> {
    if thread::panicking() {
        discard_panic(drop);
        return None;
    }
    catch_unwind(AssertUnwindSafe(drop)).err().map(Panic::caught)
}

/// Drops a value where a panic has no run to fail, or the run has a cause of failure already.
pub(crate) fn drop_quietly<T>(value: T) {
    discard_panic(|| drop(value));
}

#[cold]
fn discard_panic(work: impl FnOnce()) {
    // The note of a panic that is unwinding must outlast this one.
    let unwinding = replace_last(None);
    if let Err(payload) = catch_unwind(AssertUnwindSafe(work))
        && let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload)))
    {
        // The payload's own destructor panicked, and that could go on without end.
        mem::forget(second);
    }
    replace_last(unwinding);
}

/// Holds a value of the user's, such as a result that nobody has taken yet. If it is dropped with
/// the value still in it, a panic of the value's destructor does not unwind any further.
#[derive(Debug)]
pub(crate) struct QuietDrop<T>(pub(crate) Option<T>);

impl<T> Drop for QuietDrop<T> {
    #[inline]
    fn drop(&mut self) {
        if mem::needs_drop::<T>() && self.0.is_some() {
            drop_quietly(self.0.take());
        }
    }
}

//! How a process that is never blocked shares its thread.

use std::pin::pin;
use std::task::Context;
use std::time::Duration;

/// It gives way after this long, however few messages that was.
pub(crate) const TURN: Duration = Duration::from_micros(500);

/// Has the task polled again after its runtime has served timers and sockets. After a plain
/// wake-up, tokio would get to those only once in 61 polls.
pub(crate) fn give_way(cx: &mut Context<'_>) {
    if pin!(tokio::task::yield_now()).poll(cx).is_ready() {
        cx.waker().wake_by_ref();
    }
}

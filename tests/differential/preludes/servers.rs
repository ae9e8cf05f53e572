use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::sleep;

const NAP: Duration = Duration::from_millis(30);

thread_local!(static TOSSES: Cell<u64> = const { Cell::new(0) });

/// Goes either way. Processes toss in the order that the seed gives them.
fn coin() -> bool {
    TOSSES.set(TOSSES.get().wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
    TOSSES.get() >> 63 == 1
}

fn items() -> std::ops::Range<u64> {
    0..if coin() { 3 } else { 0 }
}

async fn nap() {
    sleep(NAP).await;
}

/// The members of an open family.
struct Joining<T>(Vec<T>);

impl<T> Unpin for Joining<T> {}

impl<T> chorex::__private::Stream for Joining<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<T>> {
        Poll::Ready(self.get_mut().0.pop())
    }
}

/// On a thread of its own, since `check` is called inside a runtime.
macro_rules! simulate {
    ($($process:expr),*) => {
        let simulate = || {
            let simulation = chorex::simulation::Simulation::new().max_delay(10 * NAP).seeds(60);
            simulation.run(async || _ = net::run($($process),*).await.unwrap());
            simulation.run(async || _ = net::run_local($($process),*).await.unwrap());
        };
        std::thread::spawn(simulate).join().unwrap_or_else(|it| std::panic::resume_unwind(it));
    };
}

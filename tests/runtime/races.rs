//! Races, `close` and `ended` in one program.

#[path = "../common/races.rs"]
mod cases;

use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use cases::*;
use chorex::Operation;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::errors;
use crate::ways::{Way, in_every_way};

/// Runs the processes of a module, and gives their results as a tuple.
macro_rules! outputs {
    ($way:ident, $module:ident { $($process:ident $arguments:tt),* }) => {
        match $way {
            Way::Spawned => $module::run($($module::$process $arguments),*).await,
            Way::Local => $module::run_local($($module::$process $arguments),*).await,
        }
        .map(|outputs| ($(outputs.$process),*))
    };
}
use outputs;

with_cases!(in_every_way);

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn a_deadline_names_each_peer_of_a_race() {
    for error in errors!(either(either::asker(), either::near(), either::far(99 * SECOND))) {
        let waits = error.waiting().iter().map(|it| (&*it.process, it.operation, &*it.peer));
        let expected = ["near", "far"].map(|peer| ("asker", Operation::Race, peer));
        assert!(waits.eq(expected), "{error}");
        assert!(error.to_string().contains("`asker` was waiting in a race for `far` at "));
    }
}

chorex::network!(
    mod clock {
        async fn sender(pauses: Vec<u32>) {
            for pause in pauses {
                sleep(pause * SECOND).await;
                waiter.send(());
            }
        }

        /// When each wait ended, and whether with a message.
        async fn waiter(limits: Vec<Duration>) -> Vec<(u64, bool)> {
            let (start, mut log) = (Instant::now(), Vec::new());
            for limit in limits {
                let outcome = timeout(limit, sender.recv::<()>()).await;
                log.push((start.elapsed().as_secs(), outcome.is_ok()));
            }
            // This limit has passed, and so has the same one again.
            for _ in 0..2 {
                let outcome = timeout_at(start, sender.recv::<()>()).await;
                log.push((start.elapsed().as_secs(), outcome.is_ok()));
            }
            sender.close();
            log
        }
    }
);

/// The timeouts of a process share a timer, which one that did not pass leaves running.
#[tokio::test(start_paused = true)]
async fn each_timeout_passes_at_its_own_time() {
    for way in [Way::Spawned, Way::Local] {
        let limits = vec![5 * SECOND, 6 * SECOND, 90 * SECOND, SECOND, Duration::MAX, SECOND / 2];
        let ((), log) = outputs!(way, clock { sender(vec![2, 10, 500]), waiter(limits) }).unwrap();
        let ends = [(2, true), (8, false), (12, true), (13, false), (512, true)];
        assert_eq!(log, [&ends[..], &[(512, false); 3]].concat());
    }
}

chorex::network!(
    mod litter {
        async fn sender(token: Arc<()>, closed: oneshot::Receiver<()>) -> [usize; 2] {
            closer.send::<Arc<()>>(token.clone());
            closed.await?;
            let after_closing = Arc::strong_count(&token);
            closer.send::<Arc<()>>(token.clone());
            [after_closing, Arc::strong_count(&token)]
        }

        async fn closer(closed: oneshot::Sender<()>) {
            sleep(SECOND).await;
            sender.close();
            let _ = closed.send(());
            sleep(SECOND).await;
        }
    }
);

#[tokio::test(start_paused = true)]
async fn a_closed_link_keeps_no_message() {
    for way in [Way::Spawned, Way::Local] {
        let (tell, closed) = oneshot::channel();
        let outputs = outputs!(way, litter { sender(Arc::new(()), closed), closer(tell) });
        assert_eq!(outputs.unwrap(), ([1, 1], ()));
    }
}

chorex::network!(
    mod restless {
        async fn racer() {
            loop {
                tokio::select! {
                    _ = quitter.ended() => {}
                    _ = chorex::eventually(ready(())) => {}
                }
            }
        }

        async fn shouter() {
            loop {
                quitter.send::<()>(());
            }
        }

        async fn trier() {
            loop {
                let _ = quitter.try_send(());
            }
        }

        async fn quitter(turns: u32) {
            shouter.close();
            for _ in 0..turns {
                trier.recv::<()>();
                tokio::task::yield_now().await;
            }
            trier.close();
            Err("enough")?;
        }
    }
);

#[test]
fn processes_that_never_wait_starve_no_other_even_without_tokio() {
    use restless::{quitter, racer, shouter, trier};
    let mut run = pin!(restless::run_local(racer(), shouter(), trier(), quitter(10)));
    let error = loop {
        if let Poll::Ready(result) = run.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            break result.map(drop).unwrap_err();
        }
    };
    assert_eq!(error.process(), Some("quitter"));
}

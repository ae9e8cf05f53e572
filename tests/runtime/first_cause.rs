//! Destructors can fail a run, but never hide the failure that made them run.

use std::future::pending;
use std::time::Duration;

use chorex::{Error, ErrorKind};
use tokio::sync::oneshot;

use crate::errors;

#[derive(serde::Serialize, serde::Deserialize)]
pub struct PanicOnDrop;

impl Drop for PanicOnDrop {
    fn drop(&mut self) {
        panic!("dropped");
    }
}

#[derive(Clone, Copy)]
pub enum End {
    Returns,
    Fails,
    Panics,
}

impl End {
    fn happen(self) -> Result<(), &'static str> {
        match self {
            Self::Returns => Ok(()),
            Self::Fails => Err("cause"),
            Self::Panics => panic!("cause"),
        }
    }

    #[track_caller]
    fn assert_is_cause(self, error: &Error) {
        let expected = match self {
            Self::Returns => "process `second` panicked: dropped",
            Self::Fails => "process `first` failed: cause",
            Self::Panics => "process `first` panicked: cause",
        };
        assert_eq!(error.to_string(), expected);
    }
}

chorex::network!(
    mod serving {
        async fn first(end: End, _held: impl Sized) {
            second.send(1_u8);
            second.recv::<u8>();
            end.happen()?;
        }

        #[service]
        async fn second(_held: impl Sized) {
            loop {
                first.send(first.recv::<u8>());
            }
        }
    }
);

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_destructor_of_a_waiting_service_is_the_cause_unless_there_is_another() {
    for end in [End::Returns, End::Fails, End::Panics] {
        for error in errors!(serving(serving::first(end, ()), serving::second(PanicOnDrop))) {
            end.assert_is_cause(&error);
        }
    }
}

#[tokio::test]
async fn an_error_beats_a_destructor_of_the_process_that_returns_it() {
    for error in errors!(serving(serving::first(End::Fails, PanicOnDrop), serving::second(()))) {
        End::Fails.assert_is_cause(&error);
    }
}

chorex::network!(
    mod leftovers {
        async fn second(_argument: PanicOnDrop) {
            pending::<()>().await;
            first.recv::<PanicOnDrop>();
            first.recv::<PanicOnDrop>();
        }

        async fn finished() -> PanicOnDrop {
            PanicOnDrop
        }

        async fn first(end: End) {
            second.send(PanicOnDrop);
            second.send(PanicOnDrop);
            tokio::time::sleep(Duration::from_secs(1)).await;
            end.happen()?;
        }

        async fn sender() {
            receiver.send(PanicOnDrop);
            receiver.send(PanicOnDrop);
        }

        async fn receiver(end: End) {
            tokio::time::sleep(Duration::from_secs(1)).await;
            end.happen()?;
            std::mem::forget(sender.recv::<PanicOnDrop>());
            std::mem::forget(sender.recv::<PanicOnDrop>());
        }
    }
);

/// Applies `$run` to the processes of `leftovers`, of which two end in the given ways.
macro_rules! leftovers {
    ($run:ident, $first:expr, $receiver:expr) => {{
        use leftovers::{finished, first, receiver, second, sender};
        let second = second(PanicOnDrop);
        leftovers::$run(second, finished(), first($first), sender(), receiver($receiver))
    }};
}

#[tokio::test(start_paused = true)]
async fn unread_messages_arguments_and_results_do_not_hide_the_cause() {
    for (end, kind) in [(End::Fails, ErrorKind::Failed), (End::Panics, ErrorKind::Panicked)] {
        // `receiver` drops its unread messages itself, while it returns or unwinds.
        for (result, culprit) in [
            (leftovers!(run, end, End::Returns).await, "first"),
            (leftovers!(run_local, end, End::Returns).await, "first"),
            (leftovers!(run, End::Returns, end).await, "receiver"),
            (leftovers!(run_local, End::Returns, end).await, "receiver"),
        ] {
            let error = result.err().unwrap();
            assert_eq!((error.kind(), error.process()), (kind, Some(culprit)), "{error}");
            assert!(error.to_string().ends_with("cause"), "{error}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn no_destructor_unwinds_into_a_caller_that_gives_up() {
    let (end, limit) = (End::Returns, Duration::from_millis(1));
    drop((leftovers!(run, end, end), leftovers!(run_local, end, end)));
    assert!(tokio::time::timeout(limit, leftovers!(run, end, end)).await.is_err());
    assert!(tokio::time::timeout(limit, leftovers!(run_local, end, end)).await.is_err());
    let spawned = leftovers!(run, end, end).deadline(limit).await;
    let local = leftovers!(run_local, end, end).deadline(limit).await;
    assert_eq!([spawned, local].map(|r| r.err().unwrap().kind()), [ErrorKind::Deadline; 2]);
}

/// Lets `second` fail, and blocks its thread until `second` has done so.
pub struct Trigger {
    go: Option<oneshot::Sender<()>>,
    gone: std::sync::mpsc::Receiver<()>,
}

impl Drop for Trigger {
    fn drop(&mut self) {
        self.go = None;
        tokio::task::block_in_place(|| {
            let _ = self.gone.recv();
            // This pause lets the later failure be reported first.
            std::thread::sleep(Duration::from_millis(300));
        });
    }
}

chorex::network!(
    mod knock_on {
        async fn first(end: End, _trigger: Trigger) {
            second.recv::<()>();
            end.happen()?;
        }

        async fn second(end: End, go: oneshot::Receiver<()>, _gone: std::sync::mpsc::Sender<()>) {
            first.send(());
            let _ = go.await;
            end.happen()?;
        }
    }
);

/// Binds the two processes of `knock_on`, for each way in which each can fail.
macro_rules! for_each_knock_on {
    (|$end:ident, $first:ident, $second:ident| $body:block) => {
        for $end in [End::Fails, End::Panics] {
            for later in [End::Fails, End::Panics] {
                let (go, on_go) = oneshot::channel();
                let (on_gone, gone) = std::sync::mpsc::channel();
                let $first = knock_on::first($end, Trigger { go: Some(go), gone });
                let $second = knock_on::second(later, on_go, on_gone);
                $body
            }
        }
    };
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_failure_beats_one_that_its_destructors_cause_on_another_thread() {
    for_each_knock_on!(|end, first, second| {
        end.assert_is_cause(&knock_on::run(first, second).await.unwrap_err());
    });
}

#[cfg(feature = "tcp")]
mod on_the_wire {
    use chorex::transport::{Limits, Streams};

    use super::*;
    use crate::connected;

    #[tokio::test]
    async fn the_destructor_of_a_waiting_service_fails_its_run() {
        for end in [End::Returns, End::Fails, End::Panics] {
            let [near, far] = connected("first", "second");
            let (_, second) = tokio::join!(
                serving::first(end, ()).run_on(near),
                serving::second(PanicOnDrop).run_on(far)
            );
            end.assert_is_cause(&second.unwrap_err());
        }
    }

    #[tokio::test]
    async fn the_arguments_of_a_process_that_cannot_start_do_not_hide_why() {
        let error = serving::second(PanicOnDrop).run_on(Streams::new()).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Config);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn a_process_reports_its_own_failure_before_one_that_it_caused() {
        for_each_knock_on!(|end, first, second| {
            let [near, far] = connected("first", "second");
            // At its next heartbeat, `first` hears of the later failure during its destructor.
            let limits = Limits::new().silence_timeout(Duration::from_secs(1));
            let second = tokio::spawn(second.run_on(far));
            let first = tokio::spawn(first.limits(limits).run_on(near));
            end.assert_is_cause(&first.await.unwrap().unwrap_err());
            assert!(second.await.unwrap().is_err());
        });
    }
}

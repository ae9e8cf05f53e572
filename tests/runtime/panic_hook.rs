//! The panic hook that runs install. A program has one hook, so each case is a program of its own.

use std::panic;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use chorex::{Error, ErrorKind};
use tokio::runtime::{Builder, Runtime};

chorex::network!(
    mod brittle {
        async fn breaker(breaks: bool) {
            assert!(!breaks, "on purpose");
            bystander.send(());
        }

        async fn bystander() {
            breaker.recv::<()>();
        }
    }
);

use brittle::{breaker, bystander};

/// Starts this program again for the current test, and runs `case` there.
fn in_own_program(case: fn()) {
    const IS_COPY: &str = "CHOREX_TEST_IS_COPY";
    if std::env::var_os(IS_COPY).is_some() {
        return case();
    }
    let (thread, mut copy) =
        (std::thread::current(), Command::new(std::env::current_exe().unwrap()));
    let output = copy.args(["--exact", thread.name().unwrap()]).env(IS_COPY, "").output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

/// A hook of the user's, which counts panics.
struct OwnHook {
    calls: Arc<AtomicUsize>,
    address: *const (),
}

impl OwnHook {
    fn install() -> Self {
        let calls = Arc::<AtomicUsize>::default();
        let counter = calls.clone();
        panic::set_hook(Box::new(move |info| {
            counter.fetch_add(1, SeqCst);
            println!("{info}");
        }));
        Self { calls, address: address_of_hook() }
    }

    fn is_in_place(&self) -> bool {
        self.address == address_of_hook()
    }

    fn assert_has_seen_once(&self, result: Result<(), Error>) {
        let error = result.unwrap_err();
        assert_eq!((error.kind(), error.process()), (ErrorKind::Panicked, Some("breaker")));
        assert!(error.to_string().ends_with("on purpose"), "{error}");
        assert_eq!(self.calls.swap(0, SeqCst), 1);
    }
}

fn address_of_hook() -> *const () {
    let hook = panic::take_hook();
    let address = std::ptr::from_ref(&*hook).cast();
    panic::set_hook(hook);
    address
}

fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_time().build().unwrap()
}

#[test]
fn only_a_run_on_several_threads_installs_it_and_it_calls_the_previous_one() {
    in_own_program(|| {
        let (own, threads) = (OwnHook::install(), Builder::new_multi_thread().build().unwrap());
        let run = async || brittle::run(breaker(true), bystander()).await.map(drop);
        let local = async { brittle::run_local(breaker(true), bystander()).await.map(drop) };
        own.assert_has_seen_once(one_thread().block_on(run()));
        own.assert_has_seen_once(threads.block_on(local));
        assert!(own.is_in_place());
        own.assert_has_seen_once(threads.block_on(run()));
        assert!(!own.is_in_place());

        let replacement = OwnHook::install();
        replacement.assert_has_seen_once(threads.block_on(run()));
        assert!(replacement.is_in_place());
    });
}

#[cfg(feature = "tcp")]
#[test]
fn run_on_installs_it_on_any_runtime() {
    in_own_program(|| {
        let (own, [near, far]) = (OwnHook::install(), crate::connected("breaker", "bystander"));
        let both = async { tokio::join!(breaker(true).run_on(near), bystander().run_on(far)) };
        own.assert_has_seen_once(one_thread().block_on(both).1);
        assert!(!own.is_in_place());
    });
}

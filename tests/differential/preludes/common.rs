// The start of every generated crate.
#![allow(warnings)]

use std::cell::RefCell;
use std::future::Future;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The clock is paused, so a run that sticks gets here at once.
const HANG: std::time::Duration = std::time::Duration::from_secs(3600);

thread_local!(static LOGS: RefCell<[Vec<u64>; 4]> = RefCell::default());

fn note(process: usize, value: u64) {
    LOGS.with_borrow_mut(|logs| logs[process].push(value));
}

/// What each process has noted since the last call.
fn logs() -> [Vec<u64>; 4] {
    LOGS.take()
}

/// A value of one process that notes when it is made and dropped.
struct Guard(usize, u64);

fn guard(process: usize, number: u64) -> Guard {
    note(process, 1000 + number);
    Guard(process, number)
}

impl Guard {
    fn unit(&self) {}

    fn value(&self) -> u64 {
        self.1
    }

    fn odd(&self, value: u64) -> Option<u64> {
        Some(value).filter(|value| value % 2 == 1)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        note(self.0, 2000 + self.1);
    }
}

/// Declares a guard out of sight.
macro_rules! hold {
    ($process:expr, $number:expr) => {
        let _held = guard($process, $number);
    };
}

fn panic_text(panic: &(impl std::ops::Deref<Target = dyn std::any::Any + Send>)) -> String {
    let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
    text.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default()
}

fn report(check: impl Future<Output = ()>) {
    std::panic::set_hook(Box::new(|_| {}));
    logs();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    match catch_unwind(AssertUnwindSafe(|| runtime.block_on(check))) {
        Ok(()) => println!("case: passed"),
        Err(panic) => println!("case: {}", panic_text(&panic)),
    }
}

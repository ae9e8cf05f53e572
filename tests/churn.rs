//! Members of an open family come and go, and leave nothing behind. This replaces the allocator,
//! so it runs by itself. `CHOREX_CHURN` sets the number of members, and `--nocapture` shows bytes.

use std::alloc::System;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use futures_util::stream::{self, Stream, StreamExt};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use tokio::runtime::{Builder, Handle, RuntimeFlavor};
use tokio::sync::Notify;
use tokio::task::yield_now;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// A run keeps tables for as many members as it has had at once, so the test limits that number.
const MOST_AT_ONCE: usize = 256;
const TOLERANCE_ON_ONE_THREAD: i64 = 16 * 1024;
/// On several threads, the limit may first be reached after the first reading.
const TOLERANCE_IN_PARALLEL: i64 = 512 * 1024;

chorex::network!(
    mod server {
        async fn store() -> u64 {
            let mut served = 0;
            while let Some(caller) = client.next() {
                tokio::select! {
                    word = caller.recv::<String>() => caller.send(word),
                    _ = caller.ended() => {}
                }
                served += 1;
            }
            served
        }

        /// It never looks at the family while the members come and go.
        async fn auditor(probe: Arc<Probe>) {
            probe.finished.notified().await;
            client.close();
        }

        #[replicas(open)]
        #[may_fail]
        async fn client(number: u64, _probe: Arc<Probe>) {
            if number % 2 == 1 {
                Err("gave up")?;
            } else if number == u64::MAX - 1 {
                auditor.send::<u64>(number);
            }
            store.send(number.to_string());
            store.recv::<String>();
        }
    }
);

chorex::network!(
    mod radio {
        async fn station(probe: Arc<Probe>) {
            while !probe.is_finished.load(SeqCst) {
                listener.broadcast("news".to_owned());
                yield_now().await;
            }
        }

        #[replicas(open)]
        #[may_fail]
        async fn listener(number: u64, _probe: Arc<Probe>) {
            tokio::select! {
                _ = station.recv::<String>() => {}
                _ = station.ended() => {}
            }
            if number % 2 == 1 {
                Err("lost the signal")?;
            }
            station.close();
        }
    }
);

#[derive(Clone, Copy, Debug)]
struct Usage {
    bytes: i64,
    descriptors: usize,
}

impl Usage {
    fn now() -> Self {
        let descriptors =
            if cfg!(unix) { std::fs::read_dir("/dev/fd").unwrap().count() } else { 0 };
        let stats = ALLOCATOR.stats();
        Self { bytes: stats.bytes_allocated as i64 - stats.bytes_deallocated as i64, descriptors }
    }
}

/// Takes readings during a run, at moments when no member is left.
#[derive(Default)]
pub struct Probe {
    readings: Mutex<Vec<Usage>>,
    finished: Notify,
    is_finished: AtomicBool,
}

/// The arguments of `count` members. It pauses for a reading after the first thousand, and at the
/// end.
fn arrivals(count: u64, probe: &Arc<Probe>) -> impl Stream<Item = (u64, Arc<Probe>)> + use<> {
    let probe = Arc::downgrade(probe);
    stream::iter(0..=count).filter_map(move |number| {
        let probe = probe.upgrade().unwrap();
        async move {
            while Arc::strong_count(&probe) > MOST_AT_ONCE {
                yield_now().await;
            }
            if number == 1_000 || number == count {
                // The test and one host have a reference too.
                while Arc::strong_count(&probe) > 3 {
                    yield_now().await;
                }
                probe.readings.lock().unwrap().push(Usage::now());
            }
            if number == count {
                probe.is_finished.store(true, SeqCst);
                probe.finished.notify_one();
            }
            (number < count).then_some((number, probe))
        }
    })
}

fn assert_steady(case: &str, probe: &Probe) {
    let is_parallel = Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread;
    let tolerance = if is_parallel { TOLERANCE_IN_PARALLEL } else { TOLERANCE_ON_ONE_THREAD };
    let readings = probe.readings.lock().unwrap();
    let [early, late] = readings[..] else { panic!("{case}: {readings:?}") };
    println!("{case}: {:+} bytes", late.bytes - early.bytes);
    assert!(late.bytes - early.bytes < tolerance, "{case}: {early:?}, and then {late:?}");
    assert_eq!(late.descriptors, early.descriptors, "{case}");
}

macro_rules! churn {
    ($name:literal, $run:ident, $runtime:expr, $count:expr) => {
        $runtime.enable_all().build().unwrap().block_on(async {
            let probe = Arc::default();
            let clients = arrivals($count, &probe).map(|(at, probe)| server::client(at, probe));
            let run = server::$run(server::store(), server::auditor(probe.clone()), clients);
            assert_eq!(run.await.unwrap().store, $count);
            assert_steady(concat!($name, "/server"), &probe);

            let probe = Arc::default();
            let listeners = arrivals($count, &probe).map(|(at, probe)| radio::listener(at, probe));
            radio::$run(radio::station(probe.clone()), listeners).await.unwrap();
            assert_steady(concat!($name, "/radio"), &probe);
        })
    };
}

#[test]
fn memory_and_descriptors_return_to_where_they_were() {
    let count = std::env::var("CHOREX_CHURN").map_or(5_000, |count| count.parse().unwrap());
    let before = Usage::now();
    churn!("run/1-thread", run, Builder::new_current_thread(), count);
    churn!("run/2-workers", run, Builder::new_multi_thread().worker_threads(2), count);
    churn!("run_local", run_local, Builder::new_current_thread(), count);
    // Tokio keeps a few things for the life of the program.
    let left = Usage::now().bytes - before.bytes;
    assert!(left < 32 * 1024, "{left} bytes outlive the runs");
}

//! `#[service]`.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::both;

#[tokio::test(start_paused = true)]
async fn a_run_waits_until_its_services_have_taken_everything() {
    chorex::network!(
        mod logged {
            async fn app(lines: u32) {
                for line in 0..lines {
                    relay.send(line);
                }
            }

            #[service]
            async fn relay() {
                loop {
                    disk.send(app.recv::<u32>() + 1);
                }
            }

            #[service]
            async fn disk(file: Arc<Mutex<Vec<u32>>>) {
                loop {
                    let line: u32 = relay.recv();
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    file.lock().unwrap().push(line);
                }
            }
        }
    );
    let file = Arc::new(Mutex::new(Vec::new()));
    let out = both!(logged(logged::app(100), logged::relay(), logged::disk(file.clone())));
    assert_eq!((out.relay, out.disk), (None, None));
    assert_eq!(*file.lock().unwrap(), (1..=100).chain(1..=100).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_service_that_finishes_has_a_result() {
    chorex::network!(
        mod maybe {
            async fn caller(calls: bool) {
                if calls {
                    helper[1].send(20);
                }
            }

            #[service]
            #[replicas(2)]
            async fn helper() -> usize {
                caller.recv::<usize>() + helper.index()
            }
        }
    );
    assert_eq!(
        both!(maybe(maybe::caller(true), [maybe::helper(), maybe::helper()])).helper,
        [None, Some(21)]
    );
    assert_eq!(
        both!(maybe(maybe::caller(false), [maybe::helper(), maybe::helper()])).helper,
        [None, None]
    );
}

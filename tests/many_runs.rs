//! A thousand runs at once leave nothing behind. It counts descriptors, so it runs by itself.
#![cfg(unix)]

#[cfg(feature = "nats")]
#[path = "../examples/distributed/broker.rs"]
mod broker;

use std::sync::Arc;
use std::time::Duration;

use chorex::transport::{Addresses, Limits, Tcp, Transport};
use tokio::sync::Barrier;
use tokio::task::JoinSet;

const RUNS: usize = 1000;
const PATIENT: Limits = Limits::new()
    .connect_timeout(Duration::from_secs(200))
    .silence_timeout(Duration::from_secs(200));

chorex::network!(
    mod doubling {
        async fn client(number: usize) -> usize {
            server.send(number);
            server.recv::<usize>()
        }

        async fn server(all_here: Arc<Barrier>) {
            let number: usize = client.recv();
            all_here.wait().await;
            client.send(number.checked_mul(2).ok_or("too large")?);
        }
    }
);

fn descriptors_and_tasks() -> (usize, usize) {
    let tasks = tokio::runtime::Handle::current().metrics().num_alive_tasks();
    (std::fs::read_dir("/dev/fd").unwrap().count(), tasks)
}

/// Every tenth run fails. None ends before all have begun.
async fn run_all<T: Transport + Send + 'static>(
    start: impl Fn() -> T,
    mut accept: impl AsyncFnMut() -> T,
) {
    let before = descriptors_and_tasks();
    let (mut runs, all_here) = (JoinSet::new(), Arc::new(Barrier::new(RUNS)));
    for run in 0..RUNS {
        let number = if run % 10 == 0 { usize::MAX } else { run };
        let client = doubling::client(number).limits(PATIENT).run_on(start());
        runs.spawn(async move {
            let answer = client.await.map_err(|error| error.kind());
            assert_eq!(answer, number.checked_mul(2).ok_or(chorex::ErrorKind::Failed));
            answer.is_ok()
        });
    }
    for _ in 0..RUNS {
        let server = doubling::server(all_here.clone()).limits(PATIENT).run_on(accept().await);
        runs.spawn(async { server.await.is_ok() });
    }
    assert_eq!(runs.join_all().await.into_iter().filter(|&is_ok| is_ok).count(), 2 * 900);
    // An aborted task is dropped when its worker next gets to it.
    for _ in 0..1000 {
        if descriptors_and_tasks() != before {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    assert_eq!(descriptors_and_tasks(), before);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_thousand_runs_share_one_listener_or_one_nats_connection() {
    rlimit::increase_nofile_limit(4 * RUNS as u64).unwrap();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let tcp = Tcp::new(Addresses::new().with("server", listener.local_addr().unwrap()));
    let mut server = tcp.clone().with_listener(listener).serve("server").await.unwrap();
    run_all(|| tcp.start_run(), async || server.accept().await.unwrap()).await;

    #[cfg(feature = "nats")]
    {
        use chorex::transport::{Nats, async_nats};
        let broker = broker::Broker::start(&[]).unwrap();
        let nats = Nats::new(async_nats::connect(&broker.address).await.unwrap(), "test");
        let mut server = nats.serve("server").await.unwrap();
        run_all(|| nats.start_run(), async || server.accept().await.unwrap()).await;
    }
}

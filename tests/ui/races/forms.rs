use std::time::Duration;

use tokio::time::{sleep, timeout};

const SECOND: Duration = Duration::from_secs(1);

chorex::network!(
    mod m {
        async fn p(is_open: bool) {
            tokio::select! { Some(_) = q.recv::<Option<u8>>() => {} }
            tokio::select! { A = q.offer(), if is_open => {} B = q.offer() => {} }
            tokio::select! { _ = worker.gather::<u8>() => {} }
            tokio::select! { _ = timeout(SECOND, q.recv::<u8>()) => {} }
            tokio::select! { _ = sleep(SECOND), if q.recv::<bool>() => {} }
            tokio::select! { _ = q.send(q.recv::<u8>()) => {} }
            tokio::select! { q.recv::<u8>() => {} }
            let _ = timeout(SECOND, q.offer()).await;
            match timeout(SECOND, q.offer()).await {
                Ok(A) => {}
            }
            match timeout(SECOND, q.offer()).await {
                A => {}
            }
            worker.ended();
            async fn ask() {
                q.send(());
            }
            tokio::select! { () = ask() => {} }
            let _ = timeout(SECOND, ask()).await;
            let _later = timeout(SECOND, q.recv::<u8>());
        }

        async fn q() {}

        #[replicas(2)]
        async fn worker() {}
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn p(mut stop: tokio::sync::oneshot::Receiver<()>) {
            loop {
                dbg!(if stop.try_recv().is_ok() { break });
                q.send(1);
                assert!(if stop.is_empty() { return } else { true });
            }
        }

        async fn q() {}
    }
);

fn main() {}

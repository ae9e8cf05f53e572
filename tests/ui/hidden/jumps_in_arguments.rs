chorex::network!(
    mod m {
        async fn p(mut stop: tokio::sync::oneshot::Receiver<()>) {
            loop {
                tokio::select! {
                    _ = &mut stop => break,
                    () = std::future::ready(()) => {}
                }
                q.send(1);
                assert!(if stop.is_empty() { return } else { true });
            }
        }

        async fn q() {}
    }
);

fn main() {}

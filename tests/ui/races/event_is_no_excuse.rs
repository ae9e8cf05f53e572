chorex::network!(
    mod m {
        async fn left(stop: tokio::sync::oneshot::Receiver<()>) {
            tokio::select! {
                number = right.recv::<u32>() => right.send(number),
                _ = stop => right.send(0),
            }
        }

        async fn right() {
            left.recv::<u32>();
            left.close();
        }
    }
);

fn main() {}

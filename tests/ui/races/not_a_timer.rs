async fn sleep() {}

async fn timeout<T>(_: std::time::Duration, future: impl Future<Output = T>) -> Option<T> {
    Some(future.await)
}

struct Clock;

impl Clock {
    async fn tick(&self) {}
}

chorex::network!(
    mod m {
        async fn p(mut clock: Clock) {
            tokio::select! {
                _ = q.ended() => {}
                () = sleep() => {}
                () = clock.tick() => {}
            }
            let _ = timeout(std::time::Duration::ZERO, q.ended()).await;
        }

        async fn q() {}
    }
);

fn main() {}

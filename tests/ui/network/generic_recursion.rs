chorex::network!(
    mod m {
        async fn p() {
            async fn shrink<T>() {
                q.send(size_of::<T>());
                shrink::<u8>().await
            }
            async fn ping<T>(value: T) {
                pong(value).await
            }
            async fn pong<U>(value: U) {
                ping(value).await
            }
            async fn hidden() -> impl Sized {
                hidden().await
            }
            shrink::<u64>().await
        }

        async fn q() {}
    }
);

fn main() {}

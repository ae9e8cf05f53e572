chorex::network!(
    mod m {
        async fn p() -> u32 {
            async fn sum(left: u32) -> u32 {
                q.send(left);
                if left == 0 { 0 } else { left + sum(left - 1).await }
            }
            async fn ping() {
                async fn pong() {
                    ping().await
                }
                q.send(0);
                pong().await
            }
            let later = ping();
            sum(3).await
        }

        async fn q() {}
    }
);

fn main() {}

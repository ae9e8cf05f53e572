use std::time::Duration;

use tokio::time::{sleep, timeout};

chorex::network!(
    mod depot {
        async fn boss(mut orders: Vec<u64>) -> Vec<u64> {
            let mut packed = Vec::new();
            while let Ok(Some(idle)) = timeout(Duration::from_secs(1), packer.next()).await {
                packed.extend(idle.recv::<Option<u64>>());
                match orders.pop() {
                    Some(order) => idle.select(Some(order)),
                    None => idle.select(None),
                }
            }
            packed
        }

        #[replicas(1..)]
        async fn packer() {
            boss.send(None);
            while let Some(millis) = boss.offer::<Option<u64>>() {
                sleep(Duration::from_millis(millis)).await;
                boss.send(Some(millis));
            }
        }
    }
);

fn main() {}

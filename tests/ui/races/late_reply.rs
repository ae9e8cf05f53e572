use std::time::Duration;

use tokio::time::timeout;

chorex::network!(
    mod m {
        async fn client() -> u32 {
            match timeout(Duration::from_secs(1), server.recv::<u32>()).await {
                Ok(answer) => answer,
                Err(_) => 0,
            }
        }

        async fn server() {
            client.send(7);
        }
    }
);

fn main() {}

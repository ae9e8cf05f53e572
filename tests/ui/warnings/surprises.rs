#![deny(warnings)]

chorex::network!(
    mod m {
        async fn p(items: std::sync::Arc<tokio::sync::Mutex<Vec<u8>>>) -> u32 {
            async fn handled() -> Result<u32, std::num::ParseIntError> {
                Ok(q.recv::<&str>().parse()?)
            }
            async fn passed_on() -> Result<u32, std::num::ParseIntError> {
                Ok(q.recv::<&str>().parse()?)
            }
            q.send_all(items.lock().await.iter().copied());
            handled().await.unwrap_or(0) + passed_on().await?
        }

        async fn q() {
            for _ in p.recv_all::<u8>() {}
            p.send("1");
            p.send("2");
        }
    }
);

fn main() {}

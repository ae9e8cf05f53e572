chorex::network!(
    mod m {
        async fn worker() {
            boss.send(1);
        }

        async fn boss() -> u8 {
            worker.ended()?;
            worker.recv::<u8>()
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn p() {
            q.select(Stop);
        }

        async fn q() -> u8 {
            p.recv::<u8>()
        }
    }
);

fn main() {}

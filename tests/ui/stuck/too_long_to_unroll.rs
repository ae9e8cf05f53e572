chorex::network!(
    mod m {
        async fn p() {
            for number in 0..1_000_000 {
                q.send(number);
            }
        }

        async fn q() {
            for _ in 0..1_000_000 {
                p.recv::<u32>();
            }
        }
    }
);

fn main() {}

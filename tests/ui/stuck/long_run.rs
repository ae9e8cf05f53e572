chorex::network!(
    mod m {
        async fn p() {
            for round in 0..50 {
                q.send(round);
                q.recv::<()>();
            }
        }

        async fn q() {
            for _ in 0..51 {
                p.recv::<u32>();
                p.send(());
            }
        }
    }
);

fn main() {}

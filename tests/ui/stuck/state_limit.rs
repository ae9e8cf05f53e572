chorex::network!(
    #[chorex(max_states = 10)]
    mod m {
        async fn p() {
            for _ in 0..20 {
                q.send(1);
                q.recv::<u8>();
            }
        }

        async fn q() {
            for _ in 0..20 {
                p.send(2);
                p.recv::<u8>();
            }
        }
    }
);

fn main() {}

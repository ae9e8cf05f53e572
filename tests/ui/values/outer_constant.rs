const ROUNDS: usize = 4;

chorex::network!(
    mod m {
        async fn source() {
            for round in 0..ROUNDS {
                sink.send(round);
            }
        }

        async fn sink() {
            for _ in 0..4 {
                source.recv::<usize>();
            }
        }
    }
);

fn main() {}

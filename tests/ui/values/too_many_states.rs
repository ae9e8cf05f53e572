chorex::network!(
    #[chorex(max_states = 400)]
    mod m {
        async fn source() {
            let mut sent = 0;
            while sent < 50 {
                sink.send(());
                sent += 1;
            }
        }

        async fn sink() {
            for _ in 0..50 {
                source.recv::<()>();
            }
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn p() {
            q.send::<u8>(1);
        }

        async fn q() {
            match p.offer() {
                Item => _ = p.recv::<u8>(),
            }
        }
    }
);

fn main() {}

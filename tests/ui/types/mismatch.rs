chorex::network!(
    mod m {
        async fn p() {
            q.send("seven");
        }

        async fn q() -> u32 {
            p.recv::<u32>()
        }
    }
);

fn main() {}

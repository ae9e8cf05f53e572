chorex::network!(
    mod m {
        async fn p() {
            loop {
                println!("tick");
            }
        }

        async fn q() -> u8 {
            p.recv::<u8>()
        }
    }
);

fn main() {}

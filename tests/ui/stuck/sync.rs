chorex::network!(
    #[chorex(sync)]
    mod m {
        async fn p() -> u8 {
            q.send(1);
            q.recv::<u8>()
        }

        async fn q(mut value: u8) {
            p.send(value);
            value += p.recv::<u8>();
            println!("{value}");
        }
    }
);

fn main() {}

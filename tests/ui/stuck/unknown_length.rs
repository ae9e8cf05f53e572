chorex::network!(
    mod m {
        async fn source(n: u32) {
            for number in 0..n {
                sink.send(number);
            }
        }

        async fn sink(n: u32) -> u32 {
            let mut sum = 0;
            for _ in 0..n {
                sum += source.recv::<u32>();
            }
            sum
        }
    }
);

fn main() {}

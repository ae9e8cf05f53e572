chorex::network!(
    mod m {
        async fn left() {
            loop {
                right.send::<u8>(1);
            }
        }

        async fn right() {
            loop {
                left.send::<u8>(2);
            }
        }
    }
);

fn main() {}

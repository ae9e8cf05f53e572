chorex::network!(
    mod m {
        async fn clock() {
            loop {
                display.send(());
            }
        }

        async fn display() {
            loop {
                clock.recv::<()>();
            }
        }

        async fn alarm() {
            loop {
                clock.recv::<()>();
                bell.send(());
            }
        }

        async fn bell() {
            alarm.recv::<()>();
        }
    }
);

fn main() {}

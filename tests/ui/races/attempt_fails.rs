chorex::network!(
    mod m {
        async fn bell() {
            sleeper.try_send(());
        }

        async fn sleeper() {
            bell.recv::<()>();
        }
    }
);

fn main() {}

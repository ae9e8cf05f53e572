chorex::network!(
    mod m {
        async fn app() {
            log.send("started");
            log.send("stopped");
        }

        async fn log() {
            loop {
                let line: &str = app.recv();
                println!("{line}");
            }
        }
    }
);

fn main() {}

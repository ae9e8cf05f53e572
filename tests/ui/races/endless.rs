#![deny(warnings)]

chorex::network!(
    mod m {
        async fn app() {
            log.send("started");
        }

        #[service]
        async fn log() {
            let mut flush = tokio::time::interval(std::time::Duration::from_secs(1));
            loop {
                tokio::select! {
                    line = app.recv::<&str>() => println!("{line}"),
                    _ = flush.tick() => {}
                }
            }
        }
    }
);

chorex::network!(
    mod closed {
        async fn reader() {
            sensor.recv::<u8>();
            sensor.close();
        }

        async fn sensor() {
            loop {
                reader.send(1);
            }
        }
    }
);

fn main() {
    _ = closed::run(closed::reader(), closed::sensor());
    _ = m::run(m::app(), m::log());
}

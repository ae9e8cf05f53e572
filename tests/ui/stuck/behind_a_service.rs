chorex::network!(
    mod m {
        async fn app() {}

        #[service]
        async fn cache() {
            loop {
                let key: u8 = app.recv();
                reader.send(key);
            }
        }

        async fn reader() -> u8 {
            cache.recv::<u8>()
        }
    }
);

fn main() {}

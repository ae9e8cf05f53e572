chorex::network!(
    mod m {
        async fn app() -> u32 {
            cache.send("key");
            cache.recv::<u32>()
        }

        async fn cache() {
            let key: &str = app.recv();
            app.send::<&str>("which scale?");
            let scale: u32 = app.recv();
            app.send(key.len() as u32 * scale);
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn web() {
            cache.send("query");
            cache.send("key");
        }

        async fn cache() {
            web.recv::<&str>();
        }

        async fn database() {
            web.recv::<&str>();
        }
    }
);

fn main() {}

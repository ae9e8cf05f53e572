chorex::network!(
    mod m {
        async fn client(items: Vec<u32>) {
            let mut in_flight = 0;
            for item in items {
                if in_flight == 8 {
                    server.recv::<u32>();
                    in_flight -= 1;
                }
                server.send(Some(item));
                in_flight += 1;
            }
            server.send(None);
            while in_flight > 1 {
                server.recv::<u32>();
                in_flight -= 1;
            }
        }

        async fn server() {
            while let Some(item) = client.recv::<Option<u32>>() {
                client.send(item);
            }
        }
    }
);

fn main() {}

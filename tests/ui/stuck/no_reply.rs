chorex::network!(
    mod m {
        async fn client(key: u32) -> u32 {
            server.send(key);
            server.recv::<u32>()
        }

        async fn server() {
            let key: u32 = client.recv();
            if key == 0 {
                return;
            }
            client.send(100 / key);
        }
    }
);

fn main() {}

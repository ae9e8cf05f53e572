chorex::network!(
    mod lookup {
        async fn client() -> u32 {
            server.send(1);
            server.recv::<u32>()
        }

        #[may_fail]
        async fn server() {
            let key: u32 = client.recv();
            client.send(key);
        }
    }
);

fn main() {}

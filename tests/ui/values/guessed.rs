chorex::network!(
    mod m {
        async fn client(name: String) {
            if name.chars().any(char::is_numeric) {
                server.select(Ask);
            } else {
                server.select(Rest);
            }
            if name.chars().any(char::is_numeric) {
                server.recv::<u32>();
            }
        }

        async fn server() {
            if let Ask = client.offer() {
                client.send(1);
            }
        }
    }
);

fn main() {}

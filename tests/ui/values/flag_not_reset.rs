chorex::network!(
    mod m {
        async fn client(jobs: Vec<u32>) {
            let mut is_waiting = false;
            for job in jobs {
                if job > 9 {
                    server.select(Ask);
                    is_waiting = true;
                }
                if is_waiting {
                    server.recv::<u32>();
                }
            }
            server.select(Done);
        }

        async fn server() {
            while let Ask = client.offer() {
                client.send(1);
            }
        }
    }
);

fn main() {}

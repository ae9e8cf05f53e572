chorex::network!(
    mod m {
        async fn client() -> u32 {
            tokio::select! {
                answer = near.recv::<u32>() => { far.close(); answer }
                answer = far.recv::<u32>() => answer,
            }
        }

        async fn near() {
            client.send(1);
        }

        async fn far() {
            client.send(2);
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn client(items: Vec<u8>) {
            sevrer.send(1);
            client.send(2);
            let alias = server;
            server.send(3).await;
            server.push(4);
            server.send();
            let choice = server.offer();
            let stream = server.recv_all::<u8>();
            server.broadcast(items);
        }

        async fn server() {
            let client = 5;
        }

        async fn server() {}

        async fn run() {}
    }
);

fn main() {}

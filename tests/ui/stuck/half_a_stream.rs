chorex::network!(
    mod m {
        async fn p(items: Vec<u8>) {
            for item in items {
                q.send(item);
            }
        }

        async fn q() {
            for _item in p.recv_all::<u8>() {}
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        enum Reply {
            Found(u8),
        }

        async fn p() {
            q.select(Reply::Found(1));
        }

        async fn q() {
            match p.offer() {
                Reply::Found(0) => {}
                Reply::Found(2..) => {}
            }
        }
    }
);

fn main() {}

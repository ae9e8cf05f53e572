chorex::network!(
    mod m {
        async fn p() {
            q.send::<u8>(1);
            q.send(2);
            q.send_all(["a"]);
        }

        async fn q(early: bool) {
            p.recv::<u16>();
            if early {
                p.recv::<u32>();
            } else {
                p.recv::<u64>();
            }
            for _ in p.recv_all::<char>() {}
        }
    }
);

fn main() {}

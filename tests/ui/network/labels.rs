chorex::network!(
    mod m {
        async fn p(reply: Option<u8>) {
            q.select(reply);
            match q.offer() {
                other => {}
            }
            match q.offer() {}
            match q.offer() {
                Busy if reply.is_some() => {}
                Idle => {}
            }
            match q.offer() {
                Busy | Idle if q.recv::<bool>() => {}
                _ => {}
            }
        }

        async fn q() {}
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn gate(ok: bool) {
            if ok {
                client.select(Granted);
            } else {
                client.select(Denyed);
            }
        }

        async fn client() -> bool {
            match gate.offer() {
                Granted => true,
                Denied => false,
            }
        }
    }
);

fn main() {}

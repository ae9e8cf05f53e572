chorex::network!(
    mod m {
        async fn gate(ok: bool) {
            if ok {
                client.select(Granted);
            } else {
                client.select(Refused);
            }
        }

        async fn client() {
            match gate.offer() {
                Granted => println!("in"),
            }
        }
    }
);

fn main() {}

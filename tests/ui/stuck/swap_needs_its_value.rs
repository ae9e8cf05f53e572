chorex::network!(
    mod m {
        async fn p() {
            let x: u8 = q.recv();
            q.send(x);
        }

        async fn q() {
            let y: u8 = p.recv();
            let text = format!("{y}");
            p.send(text.len() as u8);
        }
    }
);

fn main() {}

chorex::network!(
    #[chorex(max_in_flight = 4)]
    mod m {
        async fn p() {
            for number in 0..5 {
                q.send(number);
            }
            r.send(());
        }

        async fn q() {
            let () = r.recv::<()>();
            for _ in 0..5 {
                p.recv::<u8>();
            }
        }

        async fn r() {
            q.send(p.recv::<()>());
        }
    }
);

fn main() {}

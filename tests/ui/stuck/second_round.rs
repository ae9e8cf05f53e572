chorex::network!(
    mod m {
        async fn a() {
            for round in 0..2 {
                if round == 0 {
                    b.send(0);
                    c.recv::<u32>();
                } else {
                    c.recv::<u32>();
                    b.send(1);
                }
            }
        }

        async fn b() {
            for _ in 0..2 {
                c.send(a.recv::<u32>() + 1);
            }
        }

        async fn c() {
            for _ in 0..2 {
                a.send(b.recv::<u32>() + 1);
            }
        }
    }
);

fn main() {}

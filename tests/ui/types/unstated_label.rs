chorex::network!(
    mod m {
        async fn p<T>(value: T) {
            q.select(Some(1));
            q.send::<T>(value);
        }

        async fn q() {
            match p.offer() {
                Some(number) => println!("{number}"),
            }
            p.recv();
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn producer(items: Vec<u32>) {
            for item in items {
                consumer.send(item);
            }
        }

        async fn consumer() {
            loop {
                let item: u32 = producer.recv();
                println!("{item}");
            }
        }
    }
);

fn main() {}

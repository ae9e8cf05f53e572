chorex::network!(
    mod m {
        async fn source(items: Vec<u32>) {
            sink.send_all(items);
        }

        async fn sink() {
            for item in source.recv_all::<u32>() {
                if item == 0 {
                    break;
                }
            }
        }
    }
);

fn main() {}

use std::time::Duration;

chorex::network!(
    mod m {
        #[replicas(2)]
        async fn node() {
            let other = 1 - node.index();
            loop {
                tokio::select! {
                    () = tokio::time::sleep(Duration::from_secs(1)) => node[other].send(1),
                    load = node[other].recv::<u8>() => println!("{load}"),
                }
            }
        }
    }
);

fn main() {}

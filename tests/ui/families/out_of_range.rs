chorex::network!(
    mod m {
        #[replicas(4)]
        async fn worker() {
            worker[worker.index() + 1].send(1);
            worker[0].recv::<u8>();
        }
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn boss() {
            let _answers = worker.gather::<u8>();
            worker.broadcast(1);
        }

        #[replicas(3)]
        async fn worker() {
            boss.send(boss.recv::<u8>());
        }
    }
);

fn main() {}

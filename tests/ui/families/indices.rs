chorex::network!(
    mod m {
        async fn boss(choice: usize) {
            worker[choice].send(1);
            worker.send(2);
            worker[0].gather::<u8>();
            let mine = worker.index();
            helper[0].send(3);
            worker.send_all([4]);
        }

        #[replicas(3)]
        async fn worker() {
            async fn name() -> usize {
                worker.index()
            }
        }

        async fn helper() {}

        #[replicas(0)]
        async fn nobody() {}

        #[replicas(1_000_000)]
        async fn crowd() {}

        #[replicas(super::SIZE)]
        async fn unknown() {}
    }
);

fn main() {}

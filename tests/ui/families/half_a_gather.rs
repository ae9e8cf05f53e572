chorex::network!(
    mod m {
        #[replicas(3)]
        async fn worker() {
            log.send(1);
            if worker.index() == 0 {
                log.send(2);
            }
        }

        #[service]
        async fn log() {
            loop {
                worker.gather::<u8>();
            }
        }
    }
);

fn main() {}

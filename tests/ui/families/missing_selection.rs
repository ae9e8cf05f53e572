chorex::network!(
    mod m {
        async fn boss(agreed: bool) {
            if agreed {
                worker.select(Commit);
            }
        }

        #[replicas(3)]
        async fn worker() {
            match boss.offer() {
                Commit => {}
                Abort => {}
            }
        }
    }
);

fn main() {}

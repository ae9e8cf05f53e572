chorex::network!(
    mod m {
        async fn boss() {
            worker.broadcast(1);
        }

        #[replicas(100)]
        async fn worker() {
            let job: u32 = boss.recv();
            boss.send::<u32>(job * 2);
        }
    }
);

fn main() {}

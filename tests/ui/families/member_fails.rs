chorex::network!(
    mod pool {
        async fn boss() {
            while let Some(member) = worker.next() {
                let result: u32 = member.recv();
                member.send(result);
            }
        }

        #[replicas(1..)]
        #[may_fail]
        async fn worker() {
            boss.send(1);
            boss.recv::<u32>();
        }
    }
);

fn main() {}

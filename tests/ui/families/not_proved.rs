chorex::network!(
    mod counted {
        async fn boss() {
            for _ in 0..worker.len() {
                let Some(member) = worker.next() else { break };
                member.recv::<u32>();
            }
        }

        #[replicas(1..)]
        async fn worker() {
            boss.send(1);
        }
    }
);

fn main() {}

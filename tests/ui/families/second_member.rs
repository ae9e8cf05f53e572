chorex::network!(
    mod poll {
        async fn chair() -> bool {
            for member in voter.as_ready() {
                if member.recv::<bool>() {
                    return true;
                }
            }
            false
        }

        #[replicas(1..)]
        async fn voter(vote: bool) {
            chair.send(vote);
        }
    }
);

fn main() {}

chorex::network!(
    mod poll {
        async fn chair() -> bool {
            for member in voter.as_ready() {
                if member.recv::<String>() == "yes" {
                    return true;
                }
            }
            false
        }

        #[replicas(1..)]
        async fn voter(vote: String) {
            chair.send(vote);
        }
    }
);

fn main() {}

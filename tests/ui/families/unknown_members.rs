chorex::network!(
    mod greeting {
        async fn host() {
            guest.broadcast("welcome");
        }

        #[replicas(open)]
        async fn guest() {
            host.recv::<&str>();
        }
    }
);

chorex::network!(
    mod by_number {
        async fn boss() {
            for number in 0..worker.len() {
                let member = worker.get(number);
                member.send(number);
            }
        }

        #[replicas(1..=3)]
        async fn worker() {
            boss.recv::<usize>();
        }
    }
);

chorex::network!(
    mod counting {
        async fn host() {
            let _is_full = || guest.len() > 3;
        }

        #[replicas(open)]
        async fn guest() {}
    }
);

fn main() {}

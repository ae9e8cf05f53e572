chorex::network!(
    mod questions {
        struct Ticket;

        async fn p(items: Vec<u8>) {
            let _first = items.first()?;
            "7".parse::<u8>().map_err(|_| ())?;
            worker.broadcast(Ticket);
        }

        #[replicas(2)]
        async fn worker() {
            p.recv::<Ticket>();
        }
    }
);

fn main() {}

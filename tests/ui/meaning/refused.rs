chorex::network!(
    mod local_type {
        async fn p() {
            struct Ticket;
            q.send::<Ticket>(Ticket);
        }

        async fn q() {}
    }
);

chorex::network!(
    mod order {
        async fn p(mut names: Vec<String>) {
            names[q.recv::<usize>()] += todo!();
        }

        async fn q() {}
    }
);

chorex::network!(
    mod generic {
        enum Reply<T> {
            Found(T),
        }

        async fn p() {
            async fn tell<T>(value: T) {
                q.send(value);
            }
            tell(1).await;
            q.select(Reply::Found(2));
        }

        async fn q() {
            let _value = p.recv();
            match p.offer() {
                Reply::Found(_) => {}
            }
        }
    }
);

fn main() {}

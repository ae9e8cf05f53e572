chorex::network!(
    mod indexed {
        async fn boss() {
            worker[0].send(1);
        }

        #[replicas(1..)]
        async fn worker() {}
    }
);

chorex::network!(
    mod all_to_all {
        #[replicas(2..)]
        async fn node() {
            node.broadcast::<u8>(1);
            node.gather::<u8>();
        }
    }
);

chorex::network!(
    mod odd_pairs {
        #[replicas(2..=6)]
        async fn node() {
            if node.index() % 2 == 0 {
                node[node.index() + 1].send(1);
            } else {
                node[node.index() - 1].recv::<u8>();
            }
        }
    }
);

chorex::network!(
    mod sizes {
        #[replicas(0..)]
        async fn none() {}

        #[replicas(..=4)]
        async fn no_start() {}

        #[replicas(4..4)]
        async fn empty() {}

        #[replicas(open)]
        async fn client() {
            client.len();
        }

        #[may_fail(always)]
        async fn boss() {
            client.scatter([1]);
        }
    }
);

chorex::choreography! {
    mod global {
        #[replicas(open)]
        async fn client();
        #[may_fail]
        async fn server();
    }
}

fn main() {}

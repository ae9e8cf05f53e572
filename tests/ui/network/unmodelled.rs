chorex::network!(
    mod m {
        async fn p(mut slots: [usize; 4]) {
            slots[q.recv::<usize>()] += q.recv::<usize>();
        }

        async fn q() {}
    }
);

fn main() {}

chorex::network!(
    mod m {
        async fn p(answer: u32) {
            q.send(answer);
        }

        async fn q() {
            let answer = p.recv();
            println!("{}", answer.count_ones());
        }
    }
);

fn main() {}

//! The three programs, in chorex. Each passes `0..count` around and sums what arrives.

#[derive(serde::Serialize, serde::Deserialize)]
pub enum Next {
    More(u64),
    Done,
}

chorex::network!(
    pub mod ping_pong {
        async fn ping(count: u64) -> u64 {
            let mut sum = 0;
            for number in 0..count {
                pong.select(Next::More(number));
                sum += pong.recv::<u64>();
            }
            pong.select(Next::Done);
            sum
        }

        async fn pong() {
            loop {
                match ping.offer() {
                    Next::More(number) => ping.send(number),
                    Next::Done => break,
                }
            }
        }
    }
);

chorex::network!(
    pub mod stream {
        async fn source(count: u64) {
            sink.send_all(0..count);
        }

        async fn sink() -> u64 {
            let mut sum = 0;
            for number in source.recv_all::<u64>() {
                sum += number;
            }
            sum
        }
    }
);

chorex::network!(
    pub mod ring {
        async fn first(count: u64) -> u64 {
            let mut sum = 0;
            for number in 0..count {
                second.select(Next::More(number));
                sum += third.recv::<u64>();
            }
            second.select(Next::Done);
            sum
        }

        async fn second() {
            loop {
                match first.offer() {
                    Next::More(number) => third.select(Next::More(number)),
                    Next::Done => break,
                }
            }
            third.select(Next::Done);
        }

        async fn third() {
            loop {
                match second.offer() {
                    Next::More(number) => first.send(number),
                    Next::Done => break,
                }
            }
        }
    }
);

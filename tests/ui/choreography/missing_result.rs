chorex::choreography! {
    mod m {
        async fn p(x: u8) -> u8;
        async fn q() -> u8;

        if p.(x == 0) {
            return p.x;
        }
        p.x -> q.x: u8;
    }
}

fn main() {}

chorex::choreography! {
    mod m {
        async fn p();
        async fn q();

        def count(p.left: u8) {
            if p.(left > 0) {
                count(p.(left - 1));
                p.left -> q._: u8;
            }
        }

        count(q.3);
    }
}

fn main() {}

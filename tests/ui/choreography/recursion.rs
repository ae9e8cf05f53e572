chorex::choreography! {
    mod m {
        async fn p() -> u8;
        async fn q();

        def count(p.left: u8) {
            if p.(left > 0) {
                count(p.(left - 1));
                p.left -> q._: u8;
            }
        }

        def finish() {
            return p.0;
        }

        def pass<role a, role b>(a.x: u8) -> b.u8 {
            a.x -> b.x;
            return b.x;
        }

        count(q.3);
        let p.same = pass(p.1);
        pass(p.1);
        finish();
        count(p.3);
    }
}

fn main() {}

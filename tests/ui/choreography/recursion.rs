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

chorex::choreography! {
    mod unequal {
        async fn boss();
        #[replicas(2)]
        async fn pair();
        #[replicas(3)]
        async fn trio();

        def down<role a, role b, T: Clone + Send>(boss.left: u8, boss.item: T) {
            if boss.(left > 0) {
                boss.(item.clone()) -> a._: T;
                down::<b, a, T>(boss.(left - 1), boss.item);
                b.1 -> boss._: u8;
            }
        }

        down::<pair, trio, u8>(boss.3, boss.1);
    }
}

fn main() {}

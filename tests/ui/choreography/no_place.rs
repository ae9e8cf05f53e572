chorex::choreography! {
    mod m0 {
        async fn p(x: u8);
        async fn q();

        x + 1 -> q.y: u8;
    }
}

chorex::choreography! {
    mod m1 {
        async fn p(x: u8);
        async fn q();

        if x > 1 {}
    }
}

chorex::choreography! {
    mod m2 {
        async fn p(x: u8);
        async fn q();

        let y = 1;
    }
}

chorex::choreography! {
    mod m3 {
        async fn p(x: u8);
        async fn q();

        println!("hi");
    }
}

chorex::choreography! {
    mod m4 {
        async fn p(x: u8);
        async fn q();

        if p.x > 1 {}
    }
}

chorex::choreography! {
    mod m5 {
        async fn p(x: u8);
        async fn q();

        x.count_ones() -> q.y: u32;
    }
}

chorex::choreography! {
    mod m6 {
        async fn p(x: u8);
        async fn q();

        for i in 0..x {}
    }
}

chorex::choreography! {
    mod m7 {
        async fn p(x: u8);
        async fn q();

        report(p.x);
    }
}

chorex::choreography! {
    mod m8 {
        async fn p(x: u8);
        async fn q();

        p.x -> y;
    }
}

fn main() {}

#![deny(warnings)]

chorex::choreography! {
    mod m {
        async fn p(input: &'static str);
        async fn q();

        def forgotten() {
            p.1 -> q._x: u8;
        }

        p.input.parse::<u8>();
        loop {
            p.2 -> q._x: u8;
        }
        p.3 -> q._x: u8;
    }
}

fn main() {
    let _ = m::run(m::p("1"), m::q());
}

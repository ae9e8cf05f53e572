chorex::network!(
    mod m {
        async fn a() {
            b.recv::<u8>();
        }

        async fn b() {}

        async fn c() {
            d.send(1);
        }

        async fn d() {}
    }
);

fn main() {
    // Callers still type-check.
    let _ = m::run(m::a(), m::b(), m::c(), m::d());
    let _: &str = m::CHOREOGRAPHY;
}

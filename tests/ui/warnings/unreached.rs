#![deny(warnings)]

chorex::network!(
    mod m {
        async fn p() {
            q.select(Start);
        }

        async fn q() {
            match p.offer() {
                Start => {}
                Restart => p.send(1),
                #[allow(deprecated)]
                Spare => {}
            }
        }

        #[service]
        async fn r() {
            loop {
                p.recv::<u8>();
            }
        }
    }
);

fn main() {
    let _ = m::run(m::p(), m::q(), m::r());
}

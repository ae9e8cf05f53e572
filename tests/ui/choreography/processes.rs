chorex::choreography! {
    mod m {
        async fn p(x: u8);
        async fn q(y: u8);
        async fn r();

        p.x -> z.x: u8;
        p.x -> p.copy: u8;
        (p.x -> r.a: u8, q.y -> r.b: u8);
        p.(x + 1) -> q.next;
        p.{ q.send(1); }
        loop {
            p.{ if x > 1 { break; } }
        }
        break;
    }
}

fn main() {}

chorex::choreography! {
    mod m {
        async fn p(name: String);
        async fn q();

        p.name -> q._first: String;
        p.name -> q._second: String;
        q."seven" -> p._number: u32;
    }
}

fn main() {}

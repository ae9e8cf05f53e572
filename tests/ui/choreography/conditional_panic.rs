chorex::choreography! {
    mod m {
        async fn p() -> u8;

        p.{
            #[cfg(any())]
            panic!("no result");
        }
    }
}

fn main() {}

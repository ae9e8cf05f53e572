chorex::choreography! {
    #[chorex(explicit_selections)]
    mod m {
        async fn buyer(accepts: bool);
        async fn seller();

        if buyer.accepts {
            seller.{ println!("sold"); }
        }
    }
}

fn main() {}

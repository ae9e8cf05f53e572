//! Two buyers share the price of a book. The seller is told whether to deliver.

chorex::choreography! {
    mod two_buyer {
        async fn alice(title: &'static str, budget: u32) -> Option<&'static str>;
        async fn bob(budget: u32);
        async fn seller();

        alice.title -> seller.title: &str;
        seller.(if title == "TAPL" { 80 } else { 120 }) -> [alice.price, bob.price]: u32;
        bob.budget.min(price / 2) -> alice.share: u32;
        if alice.(price - share <= budget) {
            seller."2027-01-15" -> alice.date: &str;
            return alice.Some(date);
        }
        return alice.None;
    }
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let (alice, bob) = (two_buyer::alice("TAPL", 50), two_buyer::bob(30));
    println!("delivery: {:?}", two_buyer::run(alice, bob, two_buyer::seller()).await?.alice);
    Ok(())
}

#[tokio::test]
async fn the_book_is_bought_only_within_budget() {
    use two_buyer::{alice, bob, run, seller};
    assert_eq!(run(alice("TAPL", 50), bob(30), seller()).await.unwrap().alice, Some("2027-01-15"));
    assert_eq!(run(alice("TAPL", 49), bob(30), seller()).await.unwrap().alice, None);
}

#[test]
#[cfg(feature = "simulation")]
fn delays_change_nothing() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        use two_buyer::{alice, bob, run, seller};
        assert_eq!(run(alice("TAPL", 49), bob(30), seller()).await.unwrap().alice, None);
    });
}

chorex::network!(
    mod shop {
        async fn buyer(title: &'static str) -> usize {
            let price: usize = seller.recv();
            seller.send(title);
            price
        }

        async fn seller() {
            let title: &str = buyer.recv();
            buyer.send(3 * title.len());
        }
    }
);

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let outputs = shop::run(shop::buyer("Dune"), shop::seller()).await?;
    assert_eq!(outputs.buyer, 12);
    Ok(())
}

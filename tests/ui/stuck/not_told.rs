chorex::network!(
    mod m {
        async fn buyer(accepts: bool) {
            if accepts {
                seller.select(Buy);
            } else {
                seller.select(Quit);
            }
        }

        async fn seller() {
            match buyer.offer() {
                Buy => shipper.send("parcel"),
                Quit => {}
            }
        }

        async fn shipper() {
            let parcel: &str = seller.recv();
            println!("{parcel}");
        }
    }
);

fn main() {}

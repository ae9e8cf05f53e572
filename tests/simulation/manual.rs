//! The report in the manual is real.

use std::time::Duration;

use chorex::simulation::Simulation;
use tokio::time::timeout;

chorex::network!(
    mod prices {
        async fn client() -> Vec<(u32, u32)> {
            let mut prices = Vec::new();
            for item in 1..=2 {
                server.send(item);
                if let Ok(price) = timeout(Duration::from_secs(1), server.recv::<u32>()).await {
                    prices.push((item, price));
                }
            }
            server.close();
            prices
        }

        #[service]
        async fn server() {
            loop {
                let item: u32 = client.recv();
                client.send(10 * item);
            }
        }
    }
);

#[test]
fn the_manual_shows_the_real_report() {
    let failed = Simulation::new().try_run(async || {
        let outputs = prices::run(prices::client(), prices::server()).await.unwrap();
        assert!(outputs.client.iter().all(|&(item, price)| price == 10 * item), "a wrong price");
    });
    let (page, failed) = (include_str!("../../docs/testing.md"), failed.unwrap_err());
    let heading = format!("seed {} failed: {}\n\n", failed.seed(), failed.cause());
    assert!(
        page.contains(&(heading + failed.text())) && page.contains(failed.diagram()),
        "{failed}"
    );
}

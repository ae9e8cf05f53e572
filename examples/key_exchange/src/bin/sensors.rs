//! A hub agrees on a key with each of any number of sensors, and reads their encrypted reports.
//!
//! `cargo run -p key-exchange --bin sensors`

use key_exchange::handshake;

chorex::network!(
    mod readings {
        async fn hub(secret: u64) -> Vec<String> {
            let mut reports = Vec::new();
            while let Some(member) = sensor.next() {
                let key = handshake::responder(secret).run_with(initiator = member);
                reports.push(String::from_utf8(key.apply(&member.recv::<Vec<u8>>()))?);
            }
            reports.sort();
            reports
        }

        #[replicas(1..)]
        async fn sensor(secret: u64, report: &'static str) {
            let key = handshake::initiator(secret).run_with(responder = hub);
            hub.send(key.apply(report.as_bytes()));
        }
    }
);

async fn collect(reports: &[&'static str]) -> Result<Vec<String>, chorex::Error> {
    let sensors = (1_000..).zip(reports).map(|(secret, report)| readings::sensor(secret, report));
    Ok(readings::run(readings::hub(987_654), sensors).await?.hub)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), chorex::Error> {
    let reports = collect(&["attic: 31 °C", "cellar: 12 °C", "hall: 19 °C"]).await?;
    println!("{}\n\n{}", reports.join("\n"), readings::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn the_hub_reads_every_report() {
    assert_eq!(collect(&["b", "a", "c"]).await.unwrap(), ["a", "b", "c"]);
}

#[test]
#[cfg(feature = "simulation")]
fn that_holds_whoever_comes_first() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        assert_eq!(collect(&["b", "a", "c"]).await.unwrap(), ["a", "b", "c"]);
    });
}

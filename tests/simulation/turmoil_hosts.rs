//! `run_on` between the hosts of turmoil, which simulates the network itself.

use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Limits, Streams};
use turmoil::net::{TcpListener, TcpStream};

chorex::network!(
    mod count {
        async fn client() -> u32 {
            let mut total = 0;
            for number in 0..20 {
                server.send(number);
                total += server.recv::<u32>();
            }
            total
        }

        async fn server() {
            for _ in 0..20 {
                client.send(client.recv::<u32>() + 1);
            }
        }
    }
);

/// The client's result, if `trouble` is called at each tick, with the time.
fn outcome(seed: u64, trouble: impl Fn(&mut turmoil::Sim<'_>, Duration)) -> Result<u32, ErrorKind> {
    let mut builder = turmoil::Builder::new();
    builder.min_message_latency(Duration::from_millis(10));
    let mut network = builder.rng_seed(seed).simulation_duration(Duration::from_secs(60)).build();
    let limits = || Limits::new().silence_timeout(Duration::from_secs(2));
    network.host("server", move || async move {
        let (stream, _) = TcpListener::bind("0.0.0.0:4000").await?.accept().await?;
        let transport = Streams::new().with("client", stream);
        let _ = count::server().limits(limits()).run_on(transport).await;
        std::future::pending().await
    });
    let (report, reported) = std::sync::mpsc::channel();
    network.client("client", async move {
        let transport = Streams::new().with("server", TcpStream::connect("server:4000").await?);
        let outcome = count::client().limits(limits()).run_on(transport).await;
        Ok(report.send(outcome.map_err(|error| error.kind()))?)
    });
    while !network.step().unwrap() {
        let now = network.elapsed();
        trouble(&mut network, now);
    }
    reported.recv().unwrap()
}

#[test]
fn a_run_outlasts_a_short_stall_and_fails_by_name_after_a_partition_or_a_crash() {
    for seed in 0..4 {
        let start = Duration::from_millis(250 + 40 * seed);
        let stalled = outcome(seed, |network, now| {
            if now == start {
                network.hold("client", "server");
            } else if now == start + Duration::from_secs(1) {
                network.release("client", "server");
            }
        });
        assert_eq!(stalled, Ok(210));
        let parted = outcome(seed, |network, now| {
            (now == start).then(|| network.partition("client", "server"));
        });
        assert_eq!(parted, Err(ErrorKind::Silent));
        let crashed =
            outcome(seed, |network, now| _ = (now == start).then(|| network.crash("server")));
        assert!(
            matches!(crashed, Err(ErrorKind::Cancelled | ErrorKind::Disconnected)),
            "{crashed:?}"
        );
    }
}

//! `.ci/released` builds this against the release and against the current code.
//!
//! `peer serve MEDIUM OTHER` serves on loopback, and starts the program `OTHER` as its client.
//! The client makes one run that succeeds, and one in which each side fails.

#[path = "../examples/distributed/broker.rs"]
mod broker;

use std::error::Error;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Nats, Tcp, async_nats};
use tokio::net::TcpListener;
use tokio::process::Command;

/// Enough items that the sender needs credit several times.
const ITEMS: u64 = 200_000;
const LIMIT: Duration = Duration::from_secs(60);
/// The text that the client parses, the text that the server parses, and who then fails.
const RUNS: [(&str, &str, Option<&str>); 3] =
    [("1", "2", None), ("x", "2", Some("client")), ("1", "x", Some("server"))];

chorex::network!(
    mod sum {
        async fn client(own: &'static str, theirs: &'static str) -> u64 {
            server.send_all(0..ITEMS);
            server.send(theirs.to_owned());
            let sum: u64 = server.recv();
            if own.parse::<u64>()? == 1 {
                server.select(Thanks);
            } else {
                server.select(Complaint);
            }
            sum
        }

        async fn server() -> bool {
            let mut sum = 0;
            for item in client.recv_all::<u64>() {
                sum += item;
            }
            let text: String = client.recv();
            client.send(sum + text.parse::<u64>()?);
            match client.offer() {
                Thanks => true,
                Complaint => false,
            }
        }
    }
);

fn check<T: PartialEq>(result: Result<T, chorex::Error>, value: T, culprit: Option<&str>) {
    match result {
        Ok(returned) => assert!(returned == value && culprit.is_none()),
        Err(error) => {
            assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, culprit), "{error}");
            assert!(error.to_string().contains("invalid digit"), "{error}");
        }
    }
}

// `Tcp` and `Nats` have the same methods for clients and servers, but share no trait for them.
macro_rules! call {
    ($transport:expr) => {{
        let transport = $transport;
        for (own, theirs, culprit) in RUNS {
            let run = sum::client(own, theirs).run_on(transport.start_run());
            check(run.deadline(LIMIT).await, ITEMS * (ITEMS - 1) / 2 + 2, culprit);
        }
    }};
}

macro_rules! serve {
    ($transport:expr, $client:expr, $arguments:expr) => {{
        let mut server = $transport.serve("server").await?;
        let mut client = Command::new($client).args($arguments).kill_on_drop(true).spawn()?;
        for (_, _, culprit) in RUNS {
            let run = sum::server().run_on(tokio::time::timeout(LIMIT, server.accept()).await??);
            check(run.deadline(LIMIT).await, true, culprit);
        }
        assert!(client.wait().await?.success());
    }};
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["call", "tcp", address] => call!(Tcp::new(Addresses::new().with("server", address))),
        ["call", "nats", address] => call!(Nats::new(async_nats::connect(address).await?, "sum")),
        ["serve", "tcp", client] => {
            let listener = TcpListener::bind("127.0.0.1:0").await?;
            let address = listener.local_addr()?.to_string();
            let tcp = Tcp::new(Addresses::new()).with_listener(listener);
            serve!(tcp, client, ["call", "tcp", &address]);
        }
        ["serve", "nats", client] => {
            let broker = broker::Broker::start(&[])?;
            let nats = Nats::new(async_nats::connect(&broker.address).await?, "sum");
            serve!(nats, client, ["call", "nats", &broker.address]);
        }
        _ => return Err("usage: peer serve (tcp | nats) CLIENT".into()),
    }
    Ok(())
}

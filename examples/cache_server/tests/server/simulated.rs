//! The server under simulation, with connections that are slow, killed or cut off.

use std::collections::BTreeSet;

use chorex::simulation::Simulation;
use tokio::io::AsyncWriteExt;

use crate::harness::{Caller, Server};

/// The lines of the answer, of which a connection that fails gives only the first few.
async fn answers(mut caller: Caller, commands: &str) -> Vec<String> {
    caller.send(commands).await;
    caller.0.shutdown().await.unwrap();
    caller.rest().await.lines().map(str::to_owned).collect()
}

#[test]
fn no_count_is_given_out_twice_and_lost_connections_stop_nobody() {
    let mut totals = BTreeSet::new();
    Simulation::new().seeds(200).run(async || {
        Server::test(cache_server::server::serve, async |server| {
            let mut subscriber = server.connect();
            subscriber.send("SUBSCRIBE news\r\n").await;
            let count = || answers(server.connect(), "INCR n\r\nPUBLISH news hi\r\nINCR n\r\n");
            let (first, second) = tokio::join!(count(), count());
            let counts = Vec::from_iter([first, second].into_iter().flat_map(|lines| {
                lines.into_iter().step_by(2).map(|line| line[1..].parse::<u32>().unwrap())
            }));
            let distinct = BTreeSet::from_iter(&counts);
            assert!(
                distinct.len() == counts.len() && counts.iter().all(|&it| it <= 4),
                "{counts:?}"
            );
            totals.insert(counts.len());
            server.stop();
            assert!(subscriber.rest().await.matches("hi").count() <= 2);
        })
        .await;
    });
    assert_eq!(totals, [0, 2, 4].into());
}

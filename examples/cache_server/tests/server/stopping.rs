//! What clients get once the server is told to stop.

use std::time::Duration;

use cache_server::GRACE;
use tokio::time::sleep;

use crate::harness::{Server, array, string};

on_both_servers!(clients_get_what_they_are_owed, a_client_that_never_reads_is_given_up);

async fn clients_get_what_they_are_owed(server: Server) {
    let [mut caller, mut subscriber, mut idle] = [(); 3].map(|()| server.connect());
    let value = "x".repeat(500_000);
    subscriber.subscribe("c").await;
    caller.ask(&format!("PUBLISH c {value}"), ":1").await;
    caller.ask(&format!("SET k {value}"), "+OK").await;
    caller.send("GET k\nGET k\n*2\r\n$3\r\nGET\r\n").await;
    sleep(Duration::from_millis(1)).await;
    server.stop();
    assert_eq!(idle.rest().await, "");
    sleep(GRACE / 2).await;
    assert!(caller.rest().await == string(&value).repeat(2));
    assert!(subscriber.rest().await == array(&format!("message c {value}")));
}

async fn a_client_that_never_reads_is_given_up(server: Server) {
    let (mut caller, value) = (server.connect(), "x".repeat(500_000));
    caller.send(array(&format!("ECHO {value}"))).await;
    sleep(GRACE * 2).await;
    server.stop();
    sleep(GRACE + Duration::from_millis(1)).await;
    assert!((1..value.len()).contains(&caller.rest().await.len()));
}

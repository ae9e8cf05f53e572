//! PUBLISH and SUBSCRIBE.

use std::time::Duration;

use cache_server::MAX_BACKLOG;
use tokio::time::{Instant, sleep};

use crate::harness::{Server, array, subscribed};

on_both_servers!(
    a_message_reaches_the_subscribers_of_its_channel,
    a_burst_loses_no_message_while_the_subscriber_talks,
    a_slow_subscriber_is_cut_off_and_stalls_nobody,
);

async fn a_message_reaches_the_subscribers_of_its_channel(server: Server) {
    let [mut publisher, mut one, mut both] = [(); 3].map(|()| server.connect());
    one.subscribe("a").await;
    let replies = [subscribed("a", 1), subscribed("b", 2), subscribed("a", 2)];
    both.ask("SUBSCRIBE a b a", &replies.join("\r\n")).await;
    publisher.ask("PUBLISH b first", ":1").await;
    publisher.ask("PUBLISH a second", ":2").await;
    publisher.ask("PUBLISH c third", ":0").await;
    one.expect(&array("message a second")).await;
    both.expect(&(array("message b first") + &array("message a second"))).await;
    one.ask("GET k", "-ERR a subscriber may only SUBSCRIBE and PING").await;
    drop(both);
    sleep(Duration::from_millis(1)).await;
    publisher.ask("PUBLISH a fourth", ":1").await;
}

async fn a_burst_loses_no_message_while_the_subscriber_talks(server: Server) {
    let (mut publisher, mut subscriber) = (server.connect(), server.connect());
    subscriber.subscribe("c").await;
    publisher.send((0..2000).map(|n| format!("PUBLISH c {n}\n")).collect::<String>()).await;
    subscriber.send("PING\n".repeat(2000)).await;
    publisher.expect(&":1\r\n".repeat(2000)).await;
    sleep(Duration::from_millis(1)).await;
    server.stop();
    let (heard, pong) = (subscriber.rest().await, array("pong "));
    assert_eq!(heard.matches(&pong).count(), 2000);
    let messages: String = (0..2000).map(|n| array(&format!("message c {n}"))).collect();
    assert!(heard.replace(&pong, "") == messages);
}

async fn a_slow_subscriber_is_cut_off_and_stalls_nobody(server: Server) {
    let [mut publisher, mut slow, mut quick] = [(); 3].map(|()| server.connect());
    slow.subscribe("c").await;
    quick.subscribe("c").await;
    let (start, payload) = (Instant::now(), "x".repeat(1_000_000));
    let (command, message) =
        (format!("PUBLISH c {payload}"), array(&format!("message c {payload}")));
    // The last of these finds the backlog full.
    for _ in 0..=MAX_BACKLOG.div_ceil(payload.len()) {
        publisher.ask(&command, ":2").await;
        quick.expect(&message).await;
    }
    publisher.ask("PUBLISH c more", ":1").await;
    assert_eq!(start.elapsed(), Duration::ZERO);
    assert!(message.starts_with(&slow.rest().await));
}

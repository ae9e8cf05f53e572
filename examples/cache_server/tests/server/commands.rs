//! What the commands on keys do, and how they may arrive.

use std::time::Duration;

use cache_server::MAX_BACKLOG;
use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;
use tokio::time::sleep;

use crate::harness::{Server, array, string};

on_both_servers!(
    keys_are_set_read_and_deleted,
    counters_take_only_integers,
    keys_expire_on_time,
    expired_keys_are_freed_unread,
    the_openings_of_real_clients_are_answered,
    a_pipeline_may_be_cut_anywhere,
    no_increment_is_lost,
    a_client_that_does_not_read_holds_up_only_itself,
);

async fn keys_are_set_read_and_deleted(server: Server) {
    let (mut one, mut other) = (server.connect(), server.connect());
    one.ask("GET a", "$-1").await;
    one.ask("SET a x\r\n\0y", "+OK").await;
    one.ask("set b ", "+OK").await;
    other.ask("gEt a", "$5\r\nx\r\n\0y").await;
    other.ask("GET b", "$0\r\n").await;
    other.ask("DEL a b c a", ":2").await;
    one.ask("GET a", "$-1").await;
}

async fn counters_take_only_integers(server: Server) {
    let mut caller = server.connect();
    caller.ask("INCR n", ":1").await;
    caller.ask("SET n -1", "+OK").await;
    caller.ask("INCR n", ":0").await;
    caller.ask("SET n 9223372036854775806", "+OK").await;
    caller.ask("INCR n", ":9223372036854775807").await;
    caller.ask("INCR n", "-ERR increment or decrement would overflow").await;
    caller.ask("GET n", "$19\r\n9223372036854775807").await;
    for value in ["", "x", "1.5", "+1", "01", "-0", "9223372036854775808"] {
        caller.ask(&format!("SET n {value}"), "+OK").await;
        caller.ask("INCR n", "-ERR value is not an integer or out of range").await;
    }
}

async fn keys_expire_on_time(server: Server) {
    let mut caller = server.connect();
    for command in ["SET a 1 EX 2", "SET b 1 px 1000", "SET c 1 EX 1", "SET c 2", "SET d 1 EX 1"] {
        caller.ask(command, "+OK").await;
    }
    caller.ask("SET d 2 EX 3", "+OK").await;
    sleep(Duration::from_millis(999)).await;
    caller.ask("INCR b", ":2").await;
    sleep(Duration::from_millis(1)).await;
    caller.ask("INCR b", ":1").await;
    caller.ask("GET a", "$1\r\n1").await;
    sleep(Duration::from_secs(1)).await;
    caller.ask("GET a", "$-1").await;
    caller.ask("DEL a", ":0").await;
    caller.ask("DEL b c d", ":3").await;
}

async fn expired_keys_are_freed_unread(server: Server) {
    let mut caller = server.connect();
    caller.ask("SET last 1 EX 100", "+OK").await;
    sleep(Duration::from_secs(1)).await;
    caller.send((0..2500).map(|key| format!("SET {key} 1 EX 1\n")).collect::<String>()).await;
    caller.expect(&"+OK\r\n".repeat(2500)).await;
    caller.ask("DBSIZE", ":2501").await;
    sleep(Duration::from_millis(1005)).await;
    caller.ask("DBSIZE", ":1").await;
    sleep(Duration::from_secs(100)).await;
    caller.ask("DBSIZE", ":0").await;
}

async fn the_openings_of_real_clients_are_answered(server: Server) {
    let mut caller = server.connect();
    caller.send("PING\r\n\r\n*0\r\n  ping  hi \n").await;
    caller.expect("+PONG\r\n$2\r\nhi\r\n").await;
    caller.ask("COMMAND DOCS", "*0").await;
    caller.ask("CONFIG GET save", "*2\r\n$4\r\nsave\r\n$0\r\n").await;
    caller.ask("CONFIG GET appendonly", array("appendonly no").trim_end()).await;
    caller.ask("CONFIG GET other", "*0").await;
    caller.ask("ECHO hi", "$2\r\nhi").await;
}

async fn a_pipeline_may_be_cut_anywhere(server: Server) {
    let (mut caller, mut random) = (server.connect(), fastrand::Rng::with_seed(1));
    let pipeline = format!("{}PING\r\n{}", array("INCR counter"), array("GET other")).repeat(200);
    let mut rest = pipeline.as_bytes();
    while let Some(piece) = rest.split_off(..random.usize(1..20).min(rest.len()).max(1)) {
        caller.send(piece).await;
        sleep(Duration::from_millis(1)).await;
    }
    caller.0.shutdown().await.unwrap();
    let replies: String = (1..=200).map(|count| format!(":{count}\r\n+PONG\r\n$-1\r\n")).collect();
    assert_eq!(caller.rest().await, replies);
}

async fn no_increment_is_lost(server: Server) {
    let callers = (0..100).map(async |_| {
        let mut caller = server.connect();
        caller.send("INCR n\n".repeat(100)).await;
        caller.0.shutdown().await.unwrap();
        assert_eq!(caller.rest().await.lines().count(), 100);
    });
    join_all(callers).await;
    server.connect().ask("GET n", "$5\r\n10000").await;
}

async fn a_client_that_does_not_read_holds_up_only_itself(server: Server) {
    let (mut slow, mut other, value) = (server.connect(), server.connect(), "x".repeat(100_000));
    let count = MAX_BACKLOG / value.len() + 100;
    other.ask(&format!("SET big {value}"), "+OK").await;
    slow.send("GET big\n".repeat(count) + "SET done 1\n").await;
    slow.0.shutdown().await.unwrap();
    sleep(Duration::from_secs(60)).await;
    other.ask("GET done", "$-1").await;
    assert!(slow.rest().await == string(&value).repeat(count) + "+OK\r\n");
}

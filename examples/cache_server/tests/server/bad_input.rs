//! Wrong commands get an error. So does input that is not the protocol, which ends its connection.

use cache_server::{MAX_COMMAND, MAX_WORDS};
use tokio::io::AsyncWriteExt;

use crate::harness::{Server, array};

on_both_servers!(
    wrong_commands_leave_the_connection_open,
    malformed_input_ends_only_its_connection,
    a_command_may_reach_the_limits,
    garbled_commands_never_crash_a_connection,
);

async fn wrong_commands_leave_the_connection_open(server: Server) {
    let mut caller = server.connect();
    caller.ask("FLY away", "-ERR unknown command 'FLY'").await;
    caller.ask("a\r\n+OK", r"-ERR unknown command 'a\r\n+OK'").await;
    caller.ask(&"x".repeat(999), &format!("-ERR unknown command '{}'", "x".repeat(64))).await;
    caller.ask("CONFIG SET a b", "-ERR unknown subcommand 'SET' of 'config'").await;
    for command in ["ping a b", "get", "get a b", "set a", "del", "incr", "publish a", "subscribe"]
    {
        let name = command.split(' ').next().unwrap();
        caller.ask(command, &format!("-ERR wrong number of arguments for '{name}' command")).await;
    }
    for options in ["EX", "NX", "EX 1 PX 1"] {
        let reply = "-ERR syntax error: 'set' takes only EX seconds or PX milliseconds";
        caller.ask(&format!("SET a 1 {options}"), reply).await;
    }
    for options in ["EX 0", "PX -1", "EX 9223372036854775807"] {
        let reply = "-ERR invalid expire time in 'set' command: it must be from 1 ms to 100 years";
        caller.ask(&format!("SET a 1 {options}"), reply).await;
    }
    caller.ask("SET a 1 EX soon", "-ERR value is not an integer or out of range").await;
    caller.ask("DBSIZE", ":0").await;
}

async fn malformed_input_ends_only_its_connection(server: Server) {
    let mut bystander = server.connect();
    let too_long = "a command is limited to 1048576 bytes";
    let too_many = "a command is limited to 65536 words";
    for (input, cause) in [
        ("*1\r\n".repeat(100_000), "expected '$', got '*'"),
        ("*1\r\n:1\r\n".into(), "expected '$', got ':'"),
        ("*x\r\n".into(), "invalid length"),
        ("*\n".into(), "invalid length"),
        ("*1\r\n$-1\r\n".into(), "invalid length"),
        (format!("*{}", "9".repeat(30)), "invalid length"),
        ("*1\r\n$2\r\nPING\r\n".into(), "a string is longer than its stated length"),
        // These two are refused by their headers alone.
        (format!("*{}\r\n", MAX_WORDS + 1), too_many),
        (format!("*2\r\n$3\r\nGET\r\n${}\r\n", MAX_COMMAND - 2), too_long),
        ("x".repeat(MAX_COMMAND + 1), too_long),
        ("x ".repeat(MAX_WORDS + 1) + "\n", too_many),
    ] {
        let mut caller = server.connect();
        caller.send(format!("PING\r\n{input}")).await;
        assert_eq!(caller.rest().await, format!("+PONG\r\n-ERR Protocol error: {cause}\r\n"));
        bystander.ask("PING", "+PONG").await;
    }
}

async fn a_command_may_reach_the_limits(server: Server) {
    let (mut caller, value) = (server.connect(), "x".repeat(MAX_COMMAND - "SETk".len()));
    caller.ask(&format!("SET k {value}"), "+OK").await;
    caller.ask("GET k", &format!("${}\r\n{value}", value.len())).await;
    caller.ask(&format!("DEL{}", " k".repeat(MAX_WORDS - 1)), ":1").await;
}

async fn garbled_commands_never_crash_a_connection(server: Server) {
    let commands = ["SET k 1 EX 10", "INCR k", "PUBLISH c m", "CONFIG GET save", "SUBSCRIBE c"];
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut input = commands.map(array).concat().into_bytes();
        for _ in 0..3 {
            let place = random.usize(..input.len());
            input[place] = *random.choice(b"*$-09 \r\n\0\xff").unwrap();
        }
        let mut caller = server.connect();
        caller.send([b"PING\r\n", &input[..]].concat()).await;
        caller.0.shutdown().await.unwrap();
        // It is all decoded as one batch, so a panic would lose this reply too.
        assert!(caller.rest().await.starts_with("+PONG\r\n"), "seed {seed}");
    }
}

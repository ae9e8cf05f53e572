//! Pools and servers whose members are real programs, on loopback.
//!
//! This program is the boss or the server, and starts copies of itself as the members.
//! `cargo test --all-features --test processes -- --full` holds 10,000 clients on each transport.

#[path = "../../examples/distributed/authority.rs"]
mod authority;
#[path = "../../examples/distributed/broker.rs"]
mod broker;
mod deployment;
mod failed_runs;
mod pool;
#[path = "../common/pool_and_server.rs"]
#[allow(dead_code, reason = "the tests of the transports read the other fields")]
mod pool_and_server;
mod server;

use std::process::ExitCode;
use std::time::Instant;

use deployment::{Medium, Role};

fn main() -> ExitCode {
    match Role::of_this_program() {
        Some((Role::Worker(member), contact)) => return pool::work(member, &contact),
        Some((Role::Clients(count), contact)) => return server::call(count, &contact),
        None => {}
    }
    failed_runs::leave_nothing_behind();
    let is_full = std::env::args().any(|argument| argument == "--full");
    for (seed, medium) in (1..).zip([Medium::Tcp, Medium::Tls, Medium::Nats]) {
        let start = Instant::now();
        pool::counts_each_job_once(medium, seed);
        println!("{medium:?}: the pool is ok, in {:.1?}", start.elapsed());

        let start = Instant::now();
        let clients = if is_full || medium == Medium::Tcp { 10_000 } else { 1_000 };
        server::holds_clients_and_lets_go(medium, clients);
        println!("{medium:?}: the server is ok, in {:.1?}", start.elapsed());
    }
    ExitCode::SUCCESS
}

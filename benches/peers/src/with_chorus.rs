//! The three programs in ChoRus, a thread for each location, against chorex on two workers.
//!
//! Every location is told the count beforehand, which spares ChoRus a broadcast for each item.

use std::cell::Cell;
use std::thread;

use chorus_lib::core::{ChoreoOp, Choreography, ChoreographyLocation, LocationSet, Projector};
use chorus_lib::transport::local::{LocalTransport, LocalTransportChannelBuilder};

use crate::in_memory::{run_ping_pong, run_ring, run_stream};
use crate::measure::{compare, on, two_workers};

#[derive(ChoreographyLocation)]
struct A;
#[derive(ChoreographyLocation)]
struct B;
#[derive(ChoreographyLocation)]
struct C;

/// Runs a choreography at each location, and adds up their results.
macro_rules! project {
    ($choreography:expr, $($location:ident),+) => {{
        let channel = LocalTransportChannelBuilder::new()$(.with($location))+.build();
        let threads = [$({
            let transport = LocalTransport::new($location, channel.clone());
            thread::spawn(move || Projector::new($location, transport).epp_and_run($choreography))
        }),+];
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    }};
}

pub fn compare_all() {
    let runtime = &two_workers();
    compare("chorus/ping-pong", 2, &|n| on(runtime, run_ping_pong(n)), &|n| {
        project!(PingPong(n), A, B)
    });
    compare("chorus/stream", 1, &|n| on(runtime, run_stream(n)), &|n| project!(Stream(n), A, B));
    compare("chorus/ring", 3, &|n| on(runtime, run_ring(n)), &|n| project!(Ring(n), A, B, C));
}

struct PingPong(u64);

impl Choreography<u64> for PingPong {
    type L = LocationSet!(A, B);

    fn run(self, op: &impl ChoreoOp<Self::L>) -> u64 {
        let sum = Cell::new(0);
        for number in 0..self.0 {
            let back = op.comm(B, A, &op.comm(A, B, &op.locally(A, |_| number)));
            op.locally(A, |at| sum.set(sum.get() + at.unwrap(&back)));
        }
        sum.get()
    }
}

struct Stream(u64);

impl Choreography<u64> for Stream {
    type L = LocationSet!(A, B);

    fn run(self, op: &impl ChoreoOp<Self::L>) -> u64 {
        let sum = Cell::new(0);
        for number in 0..self.0 {
            let item = op.comm(A, B, &op.locally(A, |_| number));
            op.locally(B, |at| sum.set(sum.get() + at.unwrap(&item)));
        }
        sum.get()
    }
}

struct Ring(u64);

impl Choreography<u64> for Ring {
    type L = LocationSet!(A, B, C);

    fn run(self, op: &impl ChoreoOp<Self::L>) -> u64 {
        let sum = Cell::new(0);
        for number in 0..self.0 {
            let at_b = op.comm(A, B, &op.locally(A, |_| number));
            let back = op.comm(C, A, &op.comm(B, C, &at_b));
            op.locally(A, |at| sum.set(sum.get() + at.unwrap(&back)));
        }
        sum.get()
    }
}

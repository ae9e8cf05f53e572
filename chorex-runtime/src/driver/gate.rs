//! The process that admits the members of an open family from a stream.
//!
//! A stream may always be ready, and never end. So the gate admits members in batches, and after
//! each it waits until the new members and the family's hosts have been polled. That cannot stick,
//! since it wakes them itself. While a host has other work to do, a batch is a single member.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::process::{Process, Role};
use crate::protocol::ProcessId;
use crate::run::{Outcome, RunState, Seat, finish};

const LARGEST_BATCH: usize = 64;

struct Pace {
    /// How many more members this batch may have.
    room: usize,
    /// The members of the last batch that may not have been polled.
    newcomers: Vec<ProcessId>,
}

impl Pace {
    fn poll_room(&mut self, run: &RunState, definition: usize) -> Poll<()> {
        if self.room > 0 {
            return Poll::Ready(());
        }
        while let Some(&newcomer) = self.newcomers.last() {
            let Some(_) = run.was_busy(newcomer) else { return Poll::Pending };
            self.newcomers.pop();
        }
        let mut room = LARGEST_BATCH;
        for host in run.hosts(definition) {
            match run.was_busy(host) {
                None => return Poll::Pending,
                Some(true) => room = 1,
                Some(false) => {}
            }
        }
        self.room = room;
        Poll::Ready(())
    }

    /// Counts a member that is about to start.
    fn add(&mut self, run: &RunState, definition: usize, member: ProcessId) {
        run.call(member);
        self.newcomers.push(member);
        self.room -= 1;
        if self.room == 0 {
            run.hosts(definition).for_each(|host| run.call(host));
        }
    }
}

/// The body of a gate. It makes each member's `ports`, and has the driver `start` it.
pub(super) fn gate<P: Role, A, F>(
    run: Arc<RunState>,
    members: impl Stream<Item = Process<P, A, F>>,
    mut ports: impl FnMut(&Seat) -> P,
    mut start: impl FnMut(Seat, F),
) -> impl Future<Output = Outcome<()>> {
    let mut members = Box::pin(members);
    let mut pace = Pace { room: LARGEST_BATCH, newcomers: Vec::new() };
    poll_fn(move |cx: &mut Context<'_>| {
        while run.wants_members(P::DEFINITION) {
            ready!(pace.poll_room(&run, P::DEFINITION));
            let Some(process) = ready!(Pin::as_mut(&mut members).poll_next(cx)) else { break };
            let seat = run.join(P::DEFINITION);
            let future = process.start(ports(&seat));
            run.announce_member(P::DEFINITION);
            pace.add(&run, P::DEFINITION, seat.process());
            start(seat, future);
            #[cfg(feature = "simulation")]
            if run.actor(run.sizes.first_of(P::DEFINITION)).is_some_and(|gate| gate.take_a_break())
            {
                return Poll::Pending;
            }
        }
        run.close_admission(P::DEFINITION);
        Poll::Ready(finish(()))
    })
}

//! An open family in a run within one task.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::{Local, Request};
use crate::driver::body::Body;
use crate::driver::gate::gate;
use crate::driver::process::{Process, Role};
use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::run::panics::drop_quietly;
use crate::run::{Failure, Outcome, RunState, Seat};

/// The gate of an open family, and the members that have not finished.
pub struct OpenFamily<G, F> {
    gate: Pin<Box<Body<G>>>,
    gate_id: ProcessId,
    /// Where the gate leaves the members that it admits.
    admitted: Arc<Mutex<Vec<Running<F>>>>,
    /// By their number in the run, which is not their index.
    members: Vec<Option<Running<F>>>,
    run: Arc<RunState>,
}

struct Running<F> {
    body: Pin<Box<Body<F>>>,
    seat: Seat,
}

impl Local {
    /// Admits the members of an open family as `members` yields them.
    pub fn start_open<P: Role, A, F, T, S, C>(
        &mut self,
        members: S,
        ports: C,
    ) -> OpenFamily<impl Future<Output = Outcome<()>> + use<P, A, F, T, S, C>, F>
    where
        S: Stream<Item = Process<P, A, F>>,
        C: FnMut(&Seat) -> P,
        F: Future<Output = Outcome<T>>,
    {
        let (run, admitted) = (self.run.clone(), Arc::new(Mutex::new(Vec::new())));
        let start = {
            let (run, admitted) = (run.clone(), admitted.clone());
            move |seat: Seat, future| {
                let body = Box::pin(Body::new(future, &run, seat.process()));
                lock(&admitted).push(Running { body, seat });
            }
        };
        let gate_id = run.sizes.first_of(P::DEFINITION);
        let gate = Box::pin(Body::new(gate(run.clone(), members, ports, start), &run, gate_id));
        OpenFamily { gate, gate_id, admitted, members: Vec::new(), run }
    }
}

impl<T, G: Future<Output = Outcome<()>>, F: Future<Output = Outcome<T>>> OpenFamily<G, F> {
    /// Polls the gate or a member, or drops them all. It reports their ends to the run itself,
    /// because a member's seat must outlast that.
    pub fn poll_member(
        mut self: Pin<&mut Self>,
        number: usize,
        request: Request<'_, '_>,
    ) -> Poll<Result<(), Failure>> {
        match (number, request) {
            (_, Request::Stop) => self.stop(),
            (0, Request::Poll(cx)) => self.poll_gate(cx),
            (_, Request::Poll(cx)) => ready!(self.poll_joined(number, cx)),
        }
        Poll::Pending
    }

    fn poll_gate(&mut self, cx: &mut Context<'_>) {
        let polled = self.gate.as_mut().poll(cx);
        for member in lock(&self.admitted).drain(..) {
            let number = self.run.locate(member.seat.process()).1;
            self.members.resize_with(self.members.len().max(number + 1), || None);
            self.members[number] = Some(member);
        }
        if let Poll::Ready(outcome) = polled {
            self.report(self.gate_id, outcome);
        }
    }

    fn poll_joined(&mut self, number: usize, cx: &mut Context<'_>) -> Poll<()> {
        // A member can be woken after it has finished.
        let Some(Some(member)) = self.members.get_mut(number) else { return Poll::Pending };
        let (outcome, process) = (ready!(member.body.as_mut().poll(cx)), member.seat.process());
        self.report(process, outcome.map(drop_quietly));
        self.members[number] = None;
        Poll::Ready(())
    }

    fn report(&self, process: ProcessId, outcome: Result<(), Failure>) {
        match outcome {
            Ok(()) => self.run.end_by_returning(process),
            Err(failure) => self.run.fail_process(process, failure),
        }
    }

    fn stop(&mut self) {
        for mut member in std::mem::take(&mut self.members).into_iter().flatten() {
            if let Err(failure) = member.body.as_mut().stop() {
                self.run.fail_process(member.seat.process(), failure);
            }
        }
        if let Err(failure) = self.gate.as_mut().stop() {
            self.run.fail_process(self.gate_id, failure);
        }
    }
}

//! A run within the calling task.

mod open;
mod wakers;

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;
use tokio::task::coop::has_budget_remaining;

use self::wakers::Wakers;
use super::body::Body;
use super::future::Options;
use super::process::{Process, Role};
use super::results::{Causes, Results};
use crate::error::Error;
use crate::link::{Describe, Lane};
use crate::protocol::ProcessId;
use crate::run::clock::{Deadline, Stopwatch, TURN, give_way};
use crate::run::panics::QuietDrop;
use crate::run::{Failure, Outcome, Placement, RunState};
use crate::sizes::Sizes;

/// How many times processes are polled before other tasks get a turn.
const POLLS_PER_TURN: usize = 128;
const MOST_POLLS_PER_CLOCK_READING: usize = 32;

/// What the driver asks of a process. Generated code passes it on to the right one.
#[derive(Debug)]
pub enum Request<'a, 'w> {
    /// Go on, until the next wait.
    Poll(&'a mut Context<'w>),
    /// The run has stopped: drop the process's variables.
    Stop,
}

/// Polls the processes of a network as they become ready, all in one task.
#[derive(Debug)]
pub struct Local {
    run: Arc<RunState>,
    deadline: Deadline,
    wakers: Wakers,
    /// Processes that await something other than a link, with the waker of the task.
    sharing_waker: Vec<ProcessId>,
    /// How many processes have not returned a result. A gate never does.
    unfinished: usize,
}

impl Local {
    /// Starts the clock of a run.
    pub fn new(sizes: Sizes, options: Options) -> Self {
        let deadline = options.start_deadline();
        let run = RunState::new(sizes, Placement::OneTask, deadline.due());
        run.processes().for_each(|process| run.wake(process));
        let unfinished = run.processes().len();
        Self { run, deadline, wakers: Wakers::default(), sharing_waker: Vec::new(), unfinished }
    }

    /// Makes the links of a lane.
    pub fn lane<M: Describe>(&mut self, lane: usize) -> Lane<M> {
        Lane::in_memory(&self.run, lane)
    }

    /// For the results of the processes that may fail.
    pub fn causes(&self) -> Causes {
        Causes(self.run.clone())
    }

    /// Gives a plain process its ports.
    pub fn start<P: Role, A, F, T>(&mut self, process: Process<P, A, F>, ports: P) -> Started<F, T>
    where
        F: Future<Output = Outcome<T>>,
    {
        self.member(self.run.sizes.first_of(P::DEFINITION), process.start(ports))
    }

    /// Gives each member of a family its ports.
    pub fn start_family<P: Role, A, F, T>(
        &mut self,
        processes: impl IntoIterator<Item = Process<P, A, F>>,
        mut ports: impl FnMut(usize) -> P,
    ) -> StartedFamily<F, T>
    where
        F: Future<Output = Outcome<T>>,
    {
        let first = self.run.sizes.first_of(P::DEFINITION);
        let members = processes.into_iter().enumerate().map(|(member, process)| {
            Box::pin(self.member(first.member(member), process.start(ports(member))))
        });
        StartedFamily(members.collect())
    }

    fn member<T, F: Future<Output = Outcome<T>>>(
        &self,
        process: ProcessId,
        future: F,
    ) -> Started<F, T> {
        Started { body: Body::new(future, &self.run, process), output: QuietDrop(None) }
    }

    /// Runs the network. `ask` passes a request to the given member of the given definition.
    pub async fn drive(
        mut self,
        mut ask: impl FnMut(usize, usize, Request<'_, '_>) -> Poll<Result<(), Failure>>,
    ) -> Result<(), Error> {
        poll_fn(|cx| self.turn(&mut ask, cx)).await;
        if self.unfinished > 0 {
            self.drop_processes(&mut ask);
        }
        self.run.take_result()
    }

    fn drop_processes(
        &self,
        ask: &mut impl FnMut(usize, usize, Request<'_, '_>) -> Poll<Result<(), Failure>>,
    ) {
        // The last definition goes first, as local variables do.
        for (index, definition) in self.run.protocol.definitions.iter().enumerate().rev() {
            let first = self.run.sizes.first_of(index);
            for member in 0..self.run.sizes.places(index) {
                if (definition.is_open() || self.run.may_have_future(first.member(member)))
                    && let Poll::Ready(Err(failure)) = ask(index, member, Request::Stop)
                {
                    self.run.fail_process(first.member(member), failure);
                }
            }
        }
    }

    /// Polls the processes that are ready, for one turn. Ready once the run has stopped.
    fn turn(
        &mut self,
        ask: &mut impl FnMut(usize, usize, Request<'_, '_>) -> Poll<Result<(), Failure>>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let run = &*self.run;
        if !self.sharing_waker.is_empty() {
            for process in self.sharing_waker.drain(..) {
                self.wakers.add(run, process);
                run.wake(process);
            }
        }
        self.wakers.queue_woken(run, cx.waker());
        let cx = &mut Context::from_waker(cx.waker());
        let most_polls = POLLS_PER_TURN + run.processes().len();
        let (stopwatch, mut polls, mut next_reading) = (Stopwatch::start(), 0, 2);
        while let Some(process) = run.next_ready() {
            if !run.resume(process) {
                return Poll::Ready(());
            }
            let (definition, member) = run.locate(process);
            let mut own_cx;
            let process_cx = match self.wakers.of(process) {
                None => &mut *cx,
                Some(waker) => {
                    own_cx = Context::from_waker(waker);
                    &mut own_cx
                }
            };
            match ask(definition, member, Request::Poll(process_cx)) {
                Poll::Pending if run.waits_only_for_peers(process) || run.has_ended(process) => {}
                Poll::Pending => {
                    if self.wakers.of(process).is_none() {
                        self.sharing_waker.push(process);
                    }
                    // Tokio's timers and channels would now refuse the others too. They keep their
                    // places in the queue, so the process that spent the budget cannot starve them.
                    if !has_budget_remaining() && !run.is_stopped() {
                        give_way(cx);
                        break;
                    }
                }
                Poll::Ready(Ok(())) => {
                    self.unfinished -= 1;
                    run.end_by_returning(process);
                }
                Poll::Ready(Err(failure)) => run.fail_process(process, failure),
            }
            if run.is_stopped() {
                return Poll::Ready(());
            }
            polls += 1;
            if polls == next_reading {
                // The system's clock must not decide anything in a simulation.
                if stopwatch.elapsed() > TURN && !run.is_simulated() {
                    give_way(cx);
                    break;
                } else if polls >= most_polls {
                    cx.waker().wake_by_ref();
                    break;
                }
                next_reading += polls.min(MOST_POLLS_PER_CLOCK_READING);
            }
        }
        self.deadline.poll(cx).map(|limit| run.fail_overdue(limit, run.processes()))
    }
}

pin_project! {
    /// A started process, and then its result.
    #[derive(Debug)]
    pub struct Started<F, T> {
        #[pin]
        body: Body<F>,
        output: QuietDrop<T>,
    }
}

impl<T, F: Future<Output = Outcome<T>>> Started<F, T> {
    /// Polls the process, or drops it.
    #[inline]
    pub fn poll_member(
        self: Pin<&mut Self>,
        _member: usize,
        request: Request<'_, '_>,
    ) -> Poll<Result<(), Failure>> {
        let this = self.project();
        match request {
            Request::Poll(cx) => this.body.poll(cx).map_ok(|output| this.output.0 = Some(output)),
            Request::Stop => Poll::Ready(this.body.stop()),
        }
    }

    /// Its result, after a run that succeeded.
    pub fn output(self: Pin<&mut Self>) -> T {
        self.service_output().expect("a run succeeds only when all but its services have finished")
    }

    /// Its result, unless it was left waiting.
    pub fn service_output(self: Pin<&mut Self>) -> Option<T> {
        self.project().output.0.take()
    }
}

/// The started members of a family. They are boxed, since hundreds could overflow the stack.
#[derive(Debug)]
pub struct StartedFamily<F, T>(Vec<Pin<Box<Started<F, T>>>>);

impl<T, F: Future<Output = Outcome<T>>> StartedFamily<F, T> {
    /// Polls one member, or drops it.
    #[inline]
    pub fn poll_member(
        mut self: Pin<&mut Self>,
        member: usize,
        request: Request<'_, '_>,
    ) -> Poll<Result<(), Failure>> {
        self.0[member].as_mut().poll_member(member, request)
    }

    /// Their results, after a run that succeeded.
    pub fn outputs<C: Results<T>>(mut self: Pin<&mut Self>) -> C {
        C::of(self.0.iter_mut().map(|member| member.as_mut().output()))
    }

    /// The results of those that returned.
    pub fn service_outputs<C: Results<Option<T>>>(mut self: Pin<&mut Self>) -> C {
        C::of(self.0.iter_mut().map(|member| member.as_mut().service_output()))
    }
}

//! A run within the calling task.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use pin_project_lite::pin_project;

use crate::board::{Board, Placement};
use crate::body::Body;
use crate::error::Error;
use crate::link::Lane;
use crate::outcome::{Failure, Outcome};
use crate::process::{Process, Role};
use crate::protocol::{ProcessId, Protocol};
use crate::run::{Deadline, Options};
use crate::turn::{TURN, give_way};

/// How many times processes are polled before other tasks get a turn.
const POLLS_PER_TURN: usize = 128;
const MOST_POLLS_PER_CLOCK_READING: usize = 32;

type Step = Poll<Result<(), Failure>>;

/// Polls the processes of a network as they become ready, all in one task.
#[derive(Debug)]
pub struct Local {
    board: Arc<Board>,
    deadline: Deadline,
    /// Processes that await something other than a link. They share this task's waker, so any of
    /// them may be why it was woken.
    elsewhere: Vec<ProcessId>,
}

impl Local {
    /// Starts the clock of a run.
    pub fn new(protocol: &'static Protocol, options: Options) -> Self {
        let deadline = options.start_deadline();
        let board = Board::new(protocol, Placement::OneTask, deadline.due());
        board.processes().for_each(|process| board.wake(process));
        Self { board, deadline, elsewhere: Vec::new() }
    }

    /// Makes the links of a lane.
    pub fn lane<M>(&mut self, lane: usize) -> Lane<M> {
        Lane::in_memory(&self.board, lane)
    }

    /// Gives a plain process its ports.
    pub fn start<P: Role, A, F, T>(&mut self, process: Process<P, A, F>, ports: P) -> Member<F, T>
    where
        F: Future<Output = Outcome<T>>,
    {
        self.member(self.board.protocol.first_of(P::DEFINITION), process.start(ports))
    }

    /// Gives each member of a family its ports.
    pub fn start_family<P: Role, A, F, T, const N: usize>(
        &mut self,
        processes: [Process<P, A, F>; N],
        mut ports: impl FnMut(usize) -> P,
    ) -> Family<F, T, N>
    where
        F: Future<Output = Outcome<T>>,
    {
        let first = self.board.protocol.first_of(P::DEFINITION);
        let members = processes.into_iter().enumerate().map(|(member, process)| {
            Box::pin(self.member(first.member(member), process.start(ports(member))))
        });
        Family(members.collect())
    }

    fn member<T, F: Future<Output = Outcome<T>>>(
        &self,
        process: ProcessId,
        future: F,
    ) -> Member<F, T> {
        Member { body: Body::new(future, &self.board, process), output: None }
    }

    /// Runs the network. `poll` polls the process with the given definition and member number.
    pub async fn drive(
        mut self,
        mut poll: impl FnMut(usize, usize, &mut Context<'_>) -> Step,
    ) -> Result<(), Error> {
        poll_fn(|cx| self.turn(&mut poll, cx)).await
    }

    fn turn(
        &mut self,
        poll: &mut impl FnMut(usize, usize, &mut Context<'_>) -> Step,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Error>> {
        let board = &*self.board;
        // The first to be polled may use up tokio's budget for the task, so they take turns at it.
        if !self.elsewhere.is_empty() {
            self.elsewhere.rotate_left(1);
            self.elsewhere.drain(..).for_each(|process| board.wake(process));
        }
        let most_polls = POLLS_PER_TURN + board.processes().count();
        let (start, mut polls, mut next_reading) = (Instant::now(), 0, 2);
        while let Some(process) = board.next_ready() {
            if !board.resume(process) {
                return Poll::Ready(board.take_result());
            }
            let (definition, member) = board.locate(process);
            match poll(definition, member, cx) {
                Poll::Pending if board.is_waiting(process) || board.has_ended(process) => {}
                Poll::Pending => self.elsewhere.push(process),
                Poll::Ready(Ok(())) => board.end(process),
                Poll::Ready(Err(failure)) => board.fail_process(process, failure),
            }
            if board.is_stopped() {
                return Poll::Ready(board.take_result());
            }
            polls += 1;
            if polls == next_reading {
                if start.elapsed() > TURN {
                    give_way(cx);
                    break;
                } else if polls >= most_polls {
                    cx.waker().wake_by_ref();
                    break;
                }
                next_reading += polls.min(MOST_POLLS_PER_CLOCK_READING);
            }
        }
        self.deadline.poll(cx).map(|limit| Err(board.overdue(limit, board.processes())))
    }
}

pin_project! {
    /// A started process, and then its result.
    #[derive(Debug)]
    pub struct Member<F, T> {
        #[pin]
        body: Body<F>,
        output: Option<T>,
    }
}

impl<T, F: Future<Output = Outcome<T>>> Member<F, T> {
    /// Polls the process.
    #[inline]
    pub fn poll_member(self: Pin<&mut Self>, _member: usize, cx: &mut Context<'_>) -> Step {
        let this = self.project();
        this.body.poll(cx).map_ok(|output| *this.output = Some(output))
    }

    /// Its result, after a run that succeeded.
    pub fn output(self: Pin<&mut Self>) -> T {
        self.service_output().expect("a run succeeds only when all but its services have finished")
    }

    /// Its result, unless it was left waiting.
    pub fn service_output(self: Pin<&mut Self>) -> Option<T> {
        self.project().output.take()
    }
}

/// The started members of a family. They are boxed, since hundreds could overflow the stack.
#[derive(Debug)]
pub struct Family<F, T, const N: usize>(Vec<Pin<Box<Member<F, T>>>>);

impl<T, F: Future<Output = Outcome<T>>, const N: usize> Family<F, T, N> {
    /// Polls one member.
    #[inline]
    pub fn poll_member(mut self: Pin<&mut Self>, member: usize, cx: &mut Context<'_>) -> Step {
        self.0[member].as_mut().poll_member(member, cx)
    }

    /// Their results, after a run that succeeded.
    pub fn outputs(mut self: Pin<&mut Self>) -> [T; N] {
        std::array::from_fn(|member| self.0[member].as_mut().output())
    }

    /// The results of those that were not left waiting.
    pub fn service_outputs(mut self: Pin<&mut Self>) -> [Option<T>; N] {
        std::array::from_fn(|member| self.0[member].as_mut().service_output())
    }
}

//! A run with a tokio task for each process.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use pin_project_lite::pin_project;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::body::Body;
use super::future::Options;
use super::process::{Process, Role};
use crate::error::{Error, ErrorKind};
use crate::link::Lane;
use crate::lock::lock;
use crate::protocol::{ProcessId, Protocol};
use crate::run::clock::{Deadline, timeout};
use crate::run::panics::{self, QuietDrop};
use crate::run::{Outcome, Placement, RunState};

/// How long an overdue run waits for its processes to be dropped. One may be blocking its thread.
const GRACE: Duration = Duration::from_millis(100);

/// Spawns the processes of a network and waits for them. Dropping it stops them.
#[derive(Debug)]
pub struct Spawned {
    run: Arc<RunState>,
    deadline: Deadline,
    runtime: Option<Handle>,
}

impl Spawned {
    /// Starts the clock of a run.
    pub fn new(protocol: &'static Protocol, options: Options) -> Self {
        let runtime = Handle::try_current().ok();
        let placement = match runtime.as_ref().map(Handle::runtime_flavor) {
            Some(RuntimeFlavor::CurrentThread) => Placement::OneThread,
            _ => Placement::OwnTasks,
        };
        if placement == Placement::OwnTasks {
            panics::note_beginnings();
        }
        let deadline = options.start_deadline();
        let run = RunState::new(protocol, placement, deadline.due());
        if runtime.is_none() {
            let message = "`run` needs a tokio runtime; `run_local` works on any executor";
            run.fail(Error::new(ErrorKind::Config, message));
        }
        Self { run, deadline, runtime }
    }

    /// Makes the links of a lane.
    pub fn lane<M>(&mut self, lane: usize) -> Lane<M> {
        Lane::in_memory(&self.run, lane)
    }

    /// Spawns a plain process.
    pub fn start<P: Role, A, F, T>(&mut self, process: Process<P, A, F>, ports: P) -> Member<T>
    where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        self.spawn(self.run.protocol.first_of(P::DEFINITION), process.start(ports))
    }

    /// Spawns the members of a family.
    pub fn start_family<P: Role, A, F, T, const N: usize>(
        &mut self,
        processes: [Process<P, A, F>; N],
        mut ports: impl FnMut(usize) -> P,
    ) -> Family<T, N>
    where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        let first = self.run.protocol.first_of(P::DEFINITION);
        let members = processes.into_iter().enumerate().map(|(member, process)| {
            self.spawn(first.member(member), process.start(ports(member)))
        });
        Family(members.collect())
    }

    fn spawn<F, T>(&self, process: ProcessId, future: F) -> Member<T>
    where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        let output = Arc::new(Mutex::new(QuietDrop(None)));
        let guard = TaskGuard { run: self.run.clone(), process };
        let body = Body::new(future, &self.run, process);
        let task = Task { body, has_started: false, output: output.clone(), guard };
        if let Some(runtime) = &self.runtime {
            // Boxed, because tokio copies a future several times as it spawns and ends it.
            runtime.spawn(Box::pin(task));
        }
        Member(output)
    }

    /// Waits until every process has ended and been dropped.
    pub async fn finish(mut self) -> Result<(), Error> {
        let overdue = poll_fn(|cx| match self.run.poll_no_tasks(cx) {
            Poll::Ready(()) => Poll::Ready(None),
            Poll::Pending => self.deadline.poll(cx).map(Some),
        });
        if let Some(limit) = overdue.await {
            self.run.fail_overdue(limit, self.run.processes());
            let gone = poll_fn(|cx| self.run.poll_no_tasks(cx));
            // Boxed, so that every run does not carry a timer.
            let _ = Box::pin(timeout(GRACE, gone)).await;
        }
        self.run.take_result()
    }
}

impl Drop for Spawned {
    fn drop(&mut self) {
        self.run.stop();
    }
}

pin_project! {
    struct Task<F, T> {
        #[pin]
        body: Body<F>,
        has_started: bool,
        output: Arc<Mutex<QuietDrop<T>>>,
        // Last, so that the caller resumes only after the rest of the task is dropped.
        guard: TaskGuard,
    }

    impl<F, T> PinnedDrop for Task<F, T> {
        fn drop(this: Pin<&mut Self>) {
            let this = this.project();
            this.guard.fail_if_cancelled();
            if let Err(failure) = this.body.stop() {
                this.guard.run.fail_process(this.guard.process, failure);
            }
        }
    }
}

impl<T, F: Future<Output = Outcome<T>>> Future for Task<F, T> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        let TaskGuard { run, process } = &*this.guard;
        if !std::mem::replace(this.has_started, true) {
            run.register(*process, cx.waker());
        }
        if !run.resume(*process) {
            return Poll::Ready(());
        }
        this.body.poll(cx).map(|outcome| match outcome {
            Ok(output) => {
                lock(this.output).0 = Some(output);
                run.end_by_returning(*process);
            }
            Err(failure) => run.fail_process(*process, failure),
        })
    }
}

/// Tells the run when its task is dropped.
struct TaskGuard {
    run: Arc<RunState>,
    process: ProcessId,
}

impl TaskGuard {
    /// A task whose process has not ended, in a run that goes on, is dropped only by its runtime.
    fn fail_if_cancelled(&self) {
        if !self.run.has_ended(self.process) && !self.run.is_stopped() {
            let name = self.run.name(self.process);
            self.run.fail(Error::blame(ErrorKind::Cancelled, name, "lost its tokio runtime"));
        }
    }
}

impl Drop for TaskGuard {
    fn drop(&mut self) {
        self.run.remove_task();
    }
}

/// Where a spawned process leaves its result.
#[derive(Debug)]
pub struct Member<T>(Arc<Mutex<QuietDrop<T>>>);

impl<T> Member<T> {
    /// Its result, after a run that succeeded.
    pub fn output(self) -> T {
        self.service_output().expect("a run succeeds only when all but its services have finished")
    }

    /// Its result, unless it was left waiting.
    pub fn service_output(self) -> Option<T> {
        lock(&self.0).0.take()
    }
}

/// Where the members of a spawned family leave their results.
#[derive(Debug)]
pub struct Family<T, const N: usize>(Vec<Member<T>>);

impl<T, const N: usize> Family<T, N> {
    /// Their results, after a run that succeeded.
    pub fn outputs(self) -> [T; N] {
        self.collect(Member::output)
    }

    /// The results of those that were not left waiting.
    pub fn service_outputs(self) -> [Option<T>; N] {
        self.collect(Member::service_output)
    }

    fn collect<U>(self, take: fn(Member<T>) -> U) -> [U; N] {
        std::array::from_fn(|member| take(Member(self.0[member].0.clone())))
    }
}

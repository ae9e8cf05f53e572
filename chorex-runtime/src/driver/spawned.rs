//! A run with a tokio task for each process.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_core::Stream;
use pin_project_lite::pin_project;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::body::Body;
use super::future::Options;
use super::gate::gate;
use super::process::{Process, Role};
use super::results::{Causes, Results};
use crate::error::{Error, ErrorKind};
use crate::link::{Describe, Lane};
use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::run::clock::{Deadline, timeout};
use crate::run::panics::{self, QuietDrop, drop_quietly};
use crate::run::{Outcome, Placement, RunState, Seat};
use crate::sizes::Sizes;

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
    pub fn new(sizes: Sizes, options: Options) -> Self {
        let runtime = Handle::try_current().ok();
        let placement = match runtime.as_ref().map(Handle::runtime_flavor) {
            Some(RuntimeFlavor::CurrentThread) => Placement::OneThread,
            _ => Placement::OwnTasks,
        };
        if placement == Placement::OwnTasks {
            panics::note_beginnings();
        }
        let deadline = options.start_deadline();
        let run = RunState::new(sizes, placement, deadline.due());
        if runtime.is_none() {
            let message = "`run` needs a tokio runtime; `run_local` works on any executor";
            run.fail(Error::new(ErrorKind::Config, message));
        }
        Self { run, deadline, runtime }
    }

    /// Makes the links of a lane.
    pub fn lane<M: Describe>(&mut self, lane: usize) -> Lane<M> {
        Lane::in_memory(&self.run, lane)
    }

    /// For the results of the processes that may fail.
    pub fn causes(&self) -> Causes {
        Causes(self.run.clone())
    }

    /// Spawns a plain process.
    pub fn start<P: Role, A, F, T>(&mut self, process: Process<P, A, F>, ports: P) -> Started<T>
    where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        self.spawn(self.run.sizes.first_of(P::DEFINITION), process.start(ports))
    }

    /// Spawns the members of a family.
    pub fn start_family<P: Role, A, F, T>(
        &mut self,
        processes: impl IntoIterator<Item = Process<P, A, F>>,
        mut ports: impl FnMut(usize) -> P,
    ) -> StartedFamily<T>
    where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        let first = self.run.sizes.first_of(P::DEFINITION);
        let members = processes.into_iter().enumerate().map(|(member, process)| {
            self.spawn(first.member(member), process.start(ports(member)))
        });
        StartedFamily(members.collect())
    }

    /// Spawns the members of an open family as `members` yields them.
    pub fn start_open<P: Role + 'static, A: 'static, F, T>(
        &mut self,
        members: impl Stream<Item = Process<P, A, F>> + Send + 'static,
        ports: impl FnMut(&Seat) -> P + Send + 'static,
    ) where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        let (run, runtime) = (self.run.clone(), self.runtime.clone());
        let start = move |seat: Seat, future| {
            Task::new(&run, seat.process(), future, seat).spawn(runtime.as_ref());
        };
        let gate = gate(self.run.clone(), members, ports, start);
        self.spawn(self.run.sizes.first_of(P::DEFINITION), gate);
    }

    fn spawn<F, T>(&self, process: ProcessId, future: F) -> Started<T>
    where
        F: Future<Output = Outcome<T>> + Send + 'static,
        T: Send + 'static,
    {
        let output = Arc::new(Mutex::new(QuietDrop(None)));
        Task::new(&self.run, process, future, output.clone()).spawn(self.runtime.as_ref());
        Started(output)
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
    struct Task<F, O> {
        #[pin]
        body: Body<F>,
        has_started: bool,
        output: O,
        // Last, so that the caller resumes only after the rest of the task is dropped.
        guard: TaskGuard,
    }

    impl<F, O> PinnedDrop for Task<F, O> {
        fn drop(this: Pin<&mut Self>) {
            let this = this.project();
            this.guard.fail_if_cancelled();
            if let Err(failure) = this.body.stop() {
                this.guard.run.fail_process(this.guard.process, failure);
            }
        }
    }
}

/// Where a task leaves the result of its process.
trait Output<T> {
    fn put(&self, result: T);
}

impl<T> Output<T> for Arc<Mutex<QuietDrop<T>>> {
    fn put(&self, result: T) {
        lock(self).0 = Some(result);
    }
}

/// The task of a member of an open family keeps its seat, and no result.
impl<T> Output<T> for Seat {
    fn put(&self, result: T) {
        drop_quietly(result);
    }
}

impl<T, F: Future<Output = Outcome<T>>, O: Output<T>> Task<F, O> {
    #[inline]
    fn new(run: &Arc<RunState>, process: ProcessId, future: F, output: O) -> Self {
        let guard = TaskGuard { run: run.clone(), process };
        Self { body: Body::new(future, run, process), has_started: false, output, guard }
    }

    #[inline]
    fn spawn(self, runtime: Option<&Handle>)
    where
        Self: Send + 'static,
    {
        if let Some(runtime) = runtime {
            // Boxed, because tokio copies a future several times as it spawns and ends it.
            runtime.spawn(Box::pin(self));
        }
    }
}

impl<T, F: Future<Output = Outcome<T>>, O: Output<T>> Future for Task<F, O> {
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
                this.output.put(output);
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
pub struct Started<T>(Arc<Mutex<QuietDrop<T>>>);

impl<T> Started<T> {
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
pub struct StartedFamily<T>(Vec<Started<T>>);

impl<T> StartedFamily<T> {
    /// Their results, after a run that succeeded.
    pub fn outputs<C: Results<T>>(self) -> C {
        C::of(self.0.into_iter().map(Started::output))
    }

    /// The results of those that returned.
    pub fn service_outputs<C: Results<Option<T>>>(self) -> C {
        C::of(self.0.into_iter().map(Started::service_output))
    }
}

//! Playing a role while all players are in this program. They share the run of the part.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::depth::Level;
use super::{HasRole, PeerLost, Place, Played, Stage};
use crate::driver::body::Body;
use crate::driver::process::Process;
use crate::link::Endpoint;
use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::run::{Absence, Failure, Outcome, Placement, RunState, Whereabouts};

/// Wakes a process of a run within one task. The waker of that task may change, and using it would
/// take a trip through the executor for each message.
struct OuterProcess(Endpoint);

impl Wake for OuterProcess {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.0.run.wake(self.0.owner);
    }
}

pub(super) struct Playing<'a, F> {
    /// Boxed, since a module may run itself.
    body: Pin<Box<Body<F>>>,
    role: Casted<'a>,
}

/// All of [`Playing`] that does not depend on the type of the body.
struct Casted<'a> {
    part: Arc<RunState>,
    me: ProcessId,
    place: &'a Place,
    is_registered: bool,
    _absence: Option<Absence<'a>>,
}

impl<'a, T, F: Future<Output = Outcome<T>>> Playing<'a, F> {
    pub(super) fn start<L: HasRole<P>, P, A>(
        process: Process<P, A, F>,
        stage: Arc<Stage<L>>,
        place: &'a Place,
    ) -> Self {
        let ports = lock(&stage.lanes).ports(place.member, &place.sizes);
        let role = Casted::new(stage.run.clone(), place);
        Self { body: Box::pin(Body::new(process.start(ports), &role.part, role.me)), role }
    }
}

impl<T, F: Future<Output = Outcome<T>>> Future for Playing<'_, F> {
    type Output = Result<Played<T>, Failure>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { body, role } = self.get_mut();
        if role.resume(cx) {
            let _level = Level::enter();
            match body.as_mut().poll(cx) {
                Poll::Pending => {}
                Poll::Ready(Ok(output)) => {
                    return Poll::Ready(role.returned().map(|()| Ok(Some(output))));
                }
                Poll::Ready(Err(failure)) => role.fail(failure)?,
            }
        }
        let is_left_waiting = std::task::ready!(role.poll_end())?;
        body.as_mut().stop().map_err(|failure| role.place.failed(failure))?;
        Poll::Ready(Ok(is_left_waiting.map(|()| None)))
    }
}

impl<'a> Casted<'a> {
    fn new(part: Arc<RunState>, place: &'a Place) -> Self {
        let (me, Endpoint { run: outer, owner, .. }) = (place.role(), &place.outer);
        let whereabouts = || Whereabouts { part: part.clone(), role: me, cast: place.cast.clone() };
        let _absence = outer.is_watched().then(|| outer.note_absence(*owner, whereabouts()));
        Self { part, me, place, is_registered: false, _absence }
    }

    /// Returns whether the body is to be polled.
    fn resume(&mut self, cx: &Context<'_>) -> bool {
        if !std::mem::replace(&mut self.is_registered, true) {
            let outer = &self.place.outer;
            let waker = match (outer.run.placement, outer.run.waker(outer.owner)) {
                (Placement::OneTask, _) => Waker::from(Arc::new(OuterProcess(outer.clone()))),
                (_, registered) => registered.unwrap_or(cx.waker()).clone(),
            };
            self.part.register_owned(self.me, waker);
        }
        self.part.resume(self.me) && !self.part.has_ended(self.me)
    }

    fn returned(&self) -> Result<(), Failure> {
        self.part.end_by_returning(self.me);
        if self.part.is_stopped() { self.own_error() } else { Ok(()) }
    }

    /// Fails with what the part itself has found wrong, such as a message of the wrong kind.
    fn own_error(&self) -> Result<(), Failure> {
        self.part.peek_result().map_err(|error| self.place.failed(Failure::of_part(error)))
    }

    /// Passes `failure` on as that of the player, unless it is a symptom.
    #[cold]
    fn fail(&self, failure: Failure) -> Result<(), Failure> {
        if failure.is_symptom() {
            self.part.fail_process(self.me, failure);
            return Ok(());
        } else if self.part.may_fail(self.me) {
            self.part.fail_process(self.me, failure.copy());
        }
        Err(self.place.failed(failure))
    }

    /// Ready once the body, which has not returned, will never go on. `Ok` means a service that is
    /// left waiting.
    fn poll_end(&self) -> Poll<Result<Result<(), PeerLost>, Failure>> {
        let Self { part, me, place, .. } = self;
        if part.is_stopped() {
            return Poll::Ready(match part.is_abandoned() {
                true => Ok(Err(PeerLost(None))),
                false => self.own_error().map(Ok),
            });
        } else if part.has_ended(*me) && part.peek_result().is_ok() {
            return Poll::Ready(Ok(Ok(())));
        } else if part.waits_only_for_peers(*me) {
            place.outer.run.set_waiting(place.outer.owner, place.site, place.outer.peer);
        }
        Poll::Pending
    }
}

/// A player that goes before its role has ended has failed, or its outer run has stopped.
impl Drop for Casted<'_> {
    fn drop(&mut self) {
        if !self.part.has_ended(self.me) && !self.part.is_stopped() {
            self.part.abandon();
        }
    }
}

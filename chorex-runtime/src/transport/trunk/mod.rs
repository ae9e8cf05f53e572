//! Many runs on one kept connection.
//!
//! A *trunk* joins two processes, and outlives their runs. Each call on it opens a *circuit*: the
//! stream of bytes of one run. The trunk rides on a [`Carrier`], which loses and repeats nothing
//! even if the connection under it breaks.
//!
//! | File | Job |
//! |---|---|
//! | `frame` | what the two ends say |
//! | `state` | the circuits of one end, and the bytes that wait for the carrier |
//! | `slots`, `queues` | the containers for those |
//! | `receive` | what each frame that comes means |
//! | `task` | the task that reads, keeps time, and closes an idle trunk |
//! | `circuit` | one run's end |
//! | `early` | a call whose process does not wait for the answer |
//! | `pool` | the trunks that a transport keeps |

mod circuit;
mod early;
mod frame;
mod pool;
mod queues;
mod receive;
mod slots;
mod state;
mod task;

use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

pub(crate) use self::circuit::Circuit;
pub(crate) use self::early::{EarlyCall, News, NotEarly, with_news};
pub(crate) use self::frame::Opening;
#[cfg(feature = "nats")]
pub(crate) use self::pool::Place;
pub(crate) use self::pool::{Accepted, Pool};
#[cfg(feature = "tcp")]
pub(super) use self::queues::ByteQueue;
use self::state::State;
pub(crate) use self::state::Urgency;
use super::run_id::RunId;
use super::{Cause, Route};
use crate::identity::Identity;
use crate::lock::lock;
use crate::protocol::Protocol;
use crate::run::clock::Instant;
use crate::wire::Terms;

/// How often a trunk that has something pending looks at it.
pub(super) const TICK: Duration = Duration::from_millis(20);
/// After this long without a sign of life, what the system knows of the connection may be news.
const FRESH: Duration = Duration::from_millis(100);

/// An ordered stream of bytes to one other program, which survives outages.
///
/// Each method gets the context of the trunk's task, whichever task calls it.
pub(crate) trait Carrier: Send {
    /// Adds what has arrived to `bytes`. It is also ready when anything else has changed. An error
    /// is final. It is `reader` that is woken when more bytes arrive.
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        reader: &Waker,
        bytes: &mut Vec<u8>,
    ) -> Poll<Result<(), Cause>>;

    /// Returns how many of `bytes` it has taken. If not all, the task is woken when it takes more.
    /// `has_call` says that a call is among them, which can go elsewhere if it reaches nobody.
    fn send(&mut self, cx: &mut Context<'_>, bytes: &[u8], has_call: bool) -> usize;

    /// How many bytes have left this program. Under `wanted`, the task is woken when more have.
    fn flushed(&mut self, cx: &mut Context<'_>, wanted: u64) -> u64;

    /// Whether the far end has confirmed all that was taken.
    fn is_delivered(&self) -> bool;

    /// Whether the far end has yet to be told of something that has arrived.
    fn owes_confirmation(&self) -> bool;

    /// Called every [`TICK`] while either end waits for a confirmation.
    fn tick(&mut self, cx: &mut Context<'_>);

    /// Why nothing gets through at the moment, if that is known.
    fn outage(&self) -> Option<Cause>;

    /// The count of bytes from which on none has reached the far end, if that is certain.
    fn undelivered_from(&self) -> Option<u64> {
        None
    }

    /// Whether a new connection would be made with other settings.
    fn is_outdated(&self) -> bool {
        false
    }
}

/// A call that has come on a trunk. The trunk takes a direct one to go into a server's backlog.
pub(crate) struct Incoming {
    pub(super) circuit: Circuit,
    pub(super) run: RunId,
    pub(super) starter: Option<Arc<str>>,
    pub(super) manner: Manner,
}

/// How a call wants to be treated.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Manner {
    /// Whether the caller has other copies to try.
    pub(super) has_others: bool,
    /// Whether a server may take this call for a new run.
    pub(super) may_start: bool,
    /// Whether the call starts a run at a server, where no other call has to find that run.
    pub(super) is_direct: bool,
    /// Whether the caller's process has started, so that messages may come ahead of the answer.
    pub(super) is_early: bool,
}

impl Manner {
    /// Whether the call has to leave a place where its run is not accepted soon. An early caller
    /// has to be sure that nobody acts on its messages while it waits.
    pub(super) fn must_not_wait(self) -> bool {
        self.has_others || self.is_early
    }
}

/// Takes the calls that come on a trunk.
pub(crate) type OnCall = Box<dyn Fn(Incoming) + Send>;

pub(crate) struct Trunk {
    /// The process that makes the calls.
    caller: Arc<str>,
    /// Who is at the far end.
    identity: Identity,
    state: Mutex<State>,
}

impl Trunk {
    /// Starts one end on the current runtime. The end that is called has `on_call`.
    pub(super) fn start(
        carrier: impl Carrier + 'static,
        (caller, identity): (&str, Identity),
        on_call: Option<OnCall>,
    ) -> Arc<Self> {
        let state = State::new(Box::new(carrier), on_call.is_some()).into();
        let trunk = Arc::new(Self { caller: caller.into(), identity, state });
        tokio::spawn(task::Task::new(trunk.clone(), on_call));
        trunk
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Makes a call, unless the trunk is no longer fit for that.
    pub(super) fn call(self: &Arc<Self>, opening: Opening<'_>) -> Option<Circuit> {
        let mut state = self.state();
        state.is_fit().then(|| Circuit::new(self.clone(), state.open(opening)))
    }

    pub(super) fn is_fit(&self) -> bool {
        self.state().is_fit()
    }

    /// Whether it is fit, and the last news of its server was not that it accepts no runs.
    #[cfg(feature = "nats")]
    pub(super) fn is_free(&self) -> bool {
        let state = self.state();
        !state.is_busy && state.is_fit()
    }

    #[cfg(feature = "nats")]
    pub(super) fn note_free(&self) {
        self.state().is_busy = false;
    }

    /// Makes a call whose process starts without waiting for the hello of the far end, and returns
    /// what that said last time. It has to have shown that it runs the same protocol, and not to
    /// have said since that it is busy.
    pub(super) fn call_early(
        self: Arc<Self>,
        route: &Route,
        opening: Opening<'_>,
        news: News,
    ) -> Result<(Circuit, Terms), NotEarly> {
        let now = Instant::now();
        let mut state = self.state();
        if !state.knows(route.protocol()) || state.is_busy || !state.is_fit() {
            return Err(NotEarly::Unfit);
        } else if news == News::MayBeOld && now > state.ticked_at + FRESH {
            return Err(NotEarly::NeedsNews);
        }
        let (opened, terms) = (state.open(opening), state.terms);
        drop(state);
        Ok((Circuit::new(self, opened), terms))
    }

    pub(super) fn remember(&self, protocol: &'static Protocol, terms: Terms) {
        let mut state = self.state();
        state.terms = terms;
        // The sizes of families may differ from run to run, and have to be compared in each.
        if !state.knows(protocol) && !protocol.has_ranges() {
            state.protocols.push(protocol);
        }
    }

    /// Takes no more calls, and closes once its circuits have.
    fn retire(&self) {
        self.state().retire();
    }
}

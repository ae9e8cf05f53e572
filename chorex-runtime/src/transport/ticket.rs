//! Which run a transport is for.

use std::borrow::Cow;
use std::sync::Arc;

use super::answer::Answer;
use super::run_id::RunId;
use super::trunk::{Circuit, Incoming, Urgency};
use super::{Connected, Early, Route};
use crate::lock::QuickLock;

pub(super) const DROPPED_RUN: &str = "the server has dropped this run";

#[derive(Default)]
pub(super) struct Ticket {
    pub(super) id: RunId,
    starter: Starter,
    /// The call with which a server was given the run, until the run takes it.
    first_call: Option<QuickLock<Option<(Circuit, Early)>>>,
}

/// The process that started a run among servers.
#[derive(Default)]
enum Starter {
    /// The processes of the run are no servers.
    #[default]
    Nobody,
    Caller(Arc<str>),
    /// The first in this program to use the ticket.
    Here(QuickLock<Option<Cow<'static, str>>>),
}

impl Ticket {
    pub(super) fn new(id: &str, starter: Option<Arc<str>>) -> Arc<Self> {
        let starter = starter.map_or(Starter::Nobody, Starter::Caller);
        Arc::new(Self { id: RunId::new(id), starter, first_call: None })
    }

    /// A new run among servers.
    pub(super) fn fresh() -> Arc<Self> {
        let starter = Starter::Here(QuickLock::default());
        Arc::new(Self { id: RunId::random(), starter, first_call: None })
    }

    /// The run that a call from a server's backlog starts, unless the caller has left.
    pub(super) fn from_call(
        Incoming { circuit, run, starter, manner }: Incoming,
    ) -> Option<Arc<Self>> {
        let early = if manner.is_early { Early::Peer } else { Early::Neither };
        let first_call = Some(QuickLock::new(Some(circuit.reserve().then_some((circuit, early))?)));
        let starter = starter.map_or(Starter::Nobody, Starter::Caller);
        Some(Arc::new(Self { id: run, starter, first_call }))
    }

    /// The process that started the run, if the process of `route` meets its peer as a server.
    #[inline]
    pub(super) fn starter(&self, route: &Route) -> Option<Cow<'_, str>> {
        match &self.starter {
            Starter::Nobody => None,
            _ if route.joins() => None,
            Starter::Caller(name) => Some(Cow::Borrowed(name)),
            Starter::Here(name) => {
                Some(name.lock().get_or_insert_with(|| route.lasting_process_name()).clone())
            }
        }
    }

    /// Accepts the first call, if `route` is the one for it.
    #[inline]
    pub(super) fn take_call(&self, route: &Route) -> Option<Connected> {
        let is_peer = |(call, _): &mut (Circuit, _)| call.caller() == route.peer();
        let (circuit, early) = self.first_call.as_ref()?.lock().take_if(is_peer)?;
        // The run's hello follows at once, and takes the answer along.
        circuit.answer(Answer::Accepted, Urgency::Later);
        Some(Connected { identity: circuit.identity(), conduit: Box::new(circuit), early })
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some((circuit, _)) = self.first_call.as_mut().and_then(|call| call.get_mut().take())
        {
            circuit.answer(Answer::Refused(DROPPED_RUN.to_owned()), Urgency::Soon);
        }
    }
}

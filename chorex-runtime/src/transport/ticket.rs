//! Which run a transport is for.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::{Arc, Mutex, OnceLock};

use super::answer::Answer;
use super::trunk::{Circuit, Incoming, Urgency};
use super::{Connection, Early, Route, misconfigured};
use crate::lock::lock;

const MAX_RUN_ID_BYTES: usize = 128;

pub(super) const DROPPED_RUN: &str = "the server has dropped this run";

#[derive(Default)]
pub(super) struct Ticket {
    pub(super) id: String,
    /// For a run among servers, the process that started it: the first to use this ticket.
    starter: Option<OnceLock<Arc<str>>>,
    /// The call with which a server was given the run, until the run takes it.
    first_call: Mutex<Option<(Circuit, Early)>>,
}

impl Ticket {
    pub(super) fn new(id: String, starter: Option<Arc<str>>) -> Arc<Self> {
        Arc::new(Self { id, starter: starter.map(OnceLock::from), first_call: None.into() })
    }

    /// A new run among servers.
    pub(super) fn fresh() -> Arc<Self> {
        Arc::new(Self { id: random_id(), starter: Some(OnceLock::new()), first_call: None.into() })
    }

    /// The run that a call from a server's backlog starts, unless the caller has left.
    pub(super) fn from_call(
        Incoming { circuit, run, starter, manner }: Incoming,
    ) -> Option<Arc<Self>> {
        let early = if manner.is_early { Early::Peer } else { Early::Neither };
        let first_call = Some(circuit.reserve().then_some((circuit, early))?).into();
        Some(Arc::new(Self { id: run, starter: starter.map(OnceLock::from), first_call }))
    }

    /// The process that started the run, if the process of `route` meets its peer as a server.
    pub(super) fn starter(&self, route: &Route) -> Option<&str> {
        let starter = self.starter.as_ref().filter(|_| !route.joins())?;
        Some(starter.get_or_init(|| route.process().into()))
    }

    /// Accepts the first call, if `route` is the one for it.
    pub(super) fn take_call(&self, route: &Route) -> Option<Box<dyn Connection>> {
        let is_peer = |(call, _): &mut (Circuit, _)| call.caller() == route.peer();
        let (circuit, early) = lock(&self.first_call).take_if(is_peer)?;
        // The run's hello follows at once, and takes the answer along.
        circuit.answer(Answer::Accepted, Urgency::Later);
        route.note_outcome(circuit.identity(), early);
        Some(Box::new(circuit))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some((circuit, _)) = lock(&self.first_call).take() {
            circuit.answer(Answer::Refused(DROPPED_RUN.to_owned()), Urgency::Soon);
        }
    }
}

/// 32 hex digits. The hasher has a secret random key, and asking the system for bits each time
/// would take a tenth of a short run.
fn random_id() -> String {
    let hasher = RandomState::new();
    let bits = [0_u8, 1].map(|half| hasher.hash_one(half));
    let digit = |at: usize| b"0123456789abcdef"[(bits[at / 16] >> (at % 16 * 4) & 15) as usize];
    String::from_utf8(std::array::from_fn::<_, 32, _>(digit).into()).expect("digits are ASCII")
}

pub(super) fn check_run_id(id: &str) -> io::Result<()> {
    match id.len() {
        0..=MAX_RUN_ID_BYTES => Ok(()),
        length => Err(misconfigured(format!(
            "the run id takes {length} bytes and the limit is {MAX_RUN_ID_BYTES}"
        ))),
    }
}

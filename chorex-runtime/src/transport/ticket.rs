//! Which run a transport is for.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::io;
use std::sync::{Arc, Mutex, OnceLock};

use super::answer::Answer;
use super::trunk::{Circuit, Incoming, Urgency};
use super::{Connection, Early, Route, misconfigured};
use crate::lock::{lock, unlocked};

const MAX_RUN_ID_BYTES: usize = 128;

pub(super) const DROPPED_RUN: &str = "the server has dropped this run";

#[derive(Default)]
pub(super) struct Ticket {
    pub(super) id: String,
    /// For a run among servers, the process that started it: the first to use this ticket.
    starter: Option<OnceLock<Arc<str>>>,
    /// The call with which a server was given the run, until the run takes it.
    first_call: Option<Mutex<Option<(Circuit, Early)>>>,
}

impl Ticket {
    pub(super) fn new(id: String, starter: Option<Arc<str>>) -> Arc<Self> {
        Arc::new(Self { id, starter: starter.map(OnceLock::from), first_call: None })
    }

    /// A new run among servers.
    pub(super) fn fresh() -> Arc<Self> {
        Arc::new(Self { id: random_id(), starter: Some(OnceLock::new()), first_call: None })
    }

    /// The run that a call from a server's backlog starts, unless the caller has left.
    pub(super) fn from_call(
        Incoming { circuit, run, starter, manner }: Incoming,
    ) -> Option<Arc<Self>> {
        let early = if manner.is_early { Early::Peer } else { Early::Neither };
        let first_call = Some(Mutex::new(Some(circuit.reserve().then_some((circuit, early))?)));
        Some(Arc::new(Self { id: run, starter: starter.map(OnceLock::from), first_call }))
    }

    /// The process that started the run, if the process of `route` meets its peer as a server.
    pub(super) fn starter(&self, route: &Route) -> Option<&str> {
        let starter = self.starter.as_ref().filter(|_| !route.joins())?;
        Some(starter.get_or_init(|| route.shared_process_name()))
    }

    /// Accepts the first call, if `route` is the one for it.
    pub(super) fn take_call(&self, route: &Route) -> Option<Box<dyn Connection>> {
        let is_peer = |(call, _): &mut (Circuit, _)| call.caller() == route.peer();
        let (circuit, early) = lock(self.first_call.as_ref()?).take_if(is_peer)?;
        // The run's hello follows at once, and takes the answer along.
        circuit.answer(Answer::Accepted, Urgency::Later);
        route.note_outcome(circuit.identity(), early);
        Some(Box::new(circuit))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some((circuit, _)) = self.first_call.as_mut().and_then(|call| unlocked(call).take())
        {
            circuit.answer(Answer::Refused(DROPPED_RUN.to_owned()), Urgency::Soon);
        }
    }
}

/// 32 hex digits. The hasher has a secret random key, and asking the system for bits each time
/// would take a tenth of a short run.
fn random_id() -> String {
    const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    let (mut hasher, mut digits) = (RandomState::new().build_hasher(), Vec::with_capacity(32));
    for _ in 0..2 {
        hasher.write_u8(0);
        let bits = hasher.finish();
        // Each byte holds a number under 16, and gets 39 more if its digit is a letter.
        for numbers in [bits, bits >> 4].map(|bits| bits & (0x0f * EACH_BYTE)) {
            let letters = ((numbers + 6 * EACH_BYTE) >> 4) & EACH_BYTE;
            digits.extend_from_slice(&(numbers + 0x30 * EACH_BYTE + 39 * letters).to_le_bytes());
        }
    }
    String::from_utf8(digits).expect("digits are ASCII")
}

pub(super) fn check_run_id(id: &str) -> io::Result<()> {
    match id.len() {
        0..=MAX_RUN_ID_BYTES => Ok(()),
        length => Err(misconfigured(format!(
            "the run id takes {length} bytes and the limit is {MAX_RUN_ID_BYTES}"
        ))),
    }
}

#[test]
fn random_ids_differ_and_use_every_hex_digit() {
    use std::collections::BTreeSet;

    let ids = BTreeSet::from_iter((0..100).map(|_| random_id()));
    assert!(ids.len() == 100 && ids.iter().all(|id| id.len() == 32 && id[..16] != id[16..]));
    let digits = BTreeSet::from_iter(ids.iter().flat_map(|id| id.chars()));
    assert_eq!(String::from_iter(digits), "0123456789abcdef");
}

//! Which error is the result of a run.
//!
//! The failure that *happened* first wins, which need not be the first to be reported. A failing
//! process drops its variables before its driver hears of the failure, and meanwhile that can make
//! a process on another thread fail. So each failure carries its [`Moment`].
//!
//! A *symptom* is something that the check rules out, such as a message of the wrong kind. But the
//! check stops where a process surely fails, as at a `todo!()`, and in a real run that process's
//! peers can get further before it does. So if the protocol has such a failure, a symptom only
//! parks its process, and is the result only if no failure follows.

use std::sync::Mutex;

use super::panics::drop_quietly;
use super::{Failure, Moment, RunState};
use crate::error::Error;
use crate::lock::lock;
use crate::protocol::ProcessId;

#[derive(Debug, Default)]
pub(super) struct Failures(Mutex<Reported>);

#[derive(Debug, Default)]
struct Reported {
    earliest: Option<(Moment, Error)>,
    first_symptom: Option<Error>,
    is_abandoned: bool,
}

impl RunState {
    /// Stops the run because of `error`, which has just happened.
    #[cold]
    pub(crate) fn fail(&self, error: Error) {
        self.fail_at(Moment::now(), error);
    }

    fn fail_at(&self, moment: Moment, error: Error) {
        let later = match &mut lock(&self.failures.0).earliest {
            Some((earliest, _)) if *earliest < moment => Some(error),
            earliest => earliest.replace((moment, error)).map(|(_, error)| error),
        };
        self.stop();
        drop_quietly(later);
    }

    /// Whether the run goes on if `process` fails.
    #[inline]
    pub(crate) fn may_fail(&self, process: ProcessId) -> bool {
        self.races.as_ref().is_some_and(|races| races.is_whole)
            && self.definition(process).may_fail
            && !self.is_gate(process)
    }

    /// Records how `process` failed. It must not go on.
    #[cold]
    pub(crate) fn fail_process(&self, process: ProcessId, failure: Failure) {
        let (moment, is_symptom) = (failure.moment(), failure.is_symptom());
        let error = failure.into_error(self.protocol, self.name(process));
        #[cfg(feature = "simulation")]
        self.actor(process).filter(|_| !is_symptom).inspect(|actor| actor.record_failure(&error));
        if is_symptom {
            self.report_symptom(process, error);
        } else if self.may_fail(process) {
            self.end_by_failing(process, error);
        } else {
            self.fail_at(moment, error);
        }
    }

    /// Records a symptom that `process` met. The caller must keep the process from going on.
    #[cold]
    pub(super) fn report_symptom(&self, process: ProcessId, symptom: Error) {
        #[cfg(feature = "simulation")]
        if self.stop_if_doomed(process) {
            return;
        }
        if !self.protocol.has_sure_failure {
            return self.fail(symptom);
        }
        lock(&self.failures.0).first_symptom.get_or_insert(symptom);
        self.end(process);
    }

    #[cfg(feature = "wire")]
    pub(crate) fn take_failure(&self) -> Option<(Moment, Error)> {
        lock(&self.failures.0).earliest.take()
    }

    #[cfg(feature = "wire")]
    pub(crate) fn take_symptom(&self) -> Option<Error> {
        lock(&self.failures.0).first_symptom.take()
    }

    /// Stops a part because one of its players has failed, which the outer run deals with.
    #[cold]
    pub(crate) fn abandon(&self) {
        lock(&self.failures.0).is_abandoned = true;
        self.stop();
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        lock(&self.failures.0).is_abandoned
    }

    /// The error so far, which is left for the other players of a part to see too.
    pub(crate) fn peek_result(&self) -> Result<(), Error> {
        let Reported { earliest, first_symptom, is_abandoned } = &*lock(&self.failures.0);
        let error = earliest.as_ref().map(|(_, error)| error).or(first_symptom.as_ref());
        error.filter(|_| !is_abandoned).cloned().map_or(Ok(()), Err)
    }

    /// The result of a run that has stopped and whose processes were dropped.
    pub(crate) fn take_result(&self) -> Result<(), Error> {
        let mut reported = lock(&self.failures.0);
        let error = reported.earliest.take().map(|(_, error)| error);
        let error = error.or_else(|| reported.first_symptom.take());
        #[cfg(feature = "simulation")]
        let error = error.or_else(|| self.ledger.as_ref()?.settle(self.protocol).err());
        error.map_or(Ok(()), Err)
    }
}

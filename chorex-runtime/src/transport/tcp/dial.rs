//! Calls a peer at each of its addresses in turn, until one takes the call.

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::lookup_host;

use super::Tcp;
use super::call::{Call, Search};
use super::kept::{Answered, rank};
use super::line::Line;
use super::reception::RUN_TIMEOUT;
use crate::error::ErrorKind;
use crate::transport::answer::{Answer, Delay};
use crate::transport::rendezvous::{Backoff, within};
use crate::transport::{Cause, Conduit, Route};
use crate::wire::printable;

/// The bounds on the time for a first attempt. It doubles whenever it runs out, so that an
/// overloaded listener is not kept busy with handshakes that nobody waits for.
const SHORTEST_ATTEMPT: Duration = Duration::from_millis(500);
const LONGEST_ATTEMPT: Duration = Duration::from_secs(5);

/// Why one attempt gave no connection.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Miss {
    /// Nothing listens there, or nothing that has the run.
    Absent,
    OtherProcess,
    Refused,
    /// The process may be there, but it is busy, slow or on its way out.
    Later,
    TimedOut,
}

pub(super) struct Dial<'a> {
    tcp: &'a Tcp,
    route: &'a Route,
    call: Call,
    search: Search,
    /// The time for one attempt.
    patience: Duration,
    /// The copy that has said that it has the run. No other may be given it.
    taken_at: Option<SocketAddr>,
    /// What last happened at each address.
    reasons: Vec<(String, String)>,
}

impl<'a> Dial<'a> {
    pub(super) fn new(tcp: &'a Tcp, from: &str, route: &'a Route) -> Self {
        let call = Call { run: tcp.run_id().into(), from: from.into(), to: route.peer().into() };
        let starter = tcp.ticket.starter(route).map(String::from);
        let search = Search { starter, has_others: false, may_start: true };
        let patience =
            (route.limits().connect_timeout / 4).clamp(SHORTEST_ATTEMPT, LONGEST_ATTEMPT);
        Self { tcp, route, call, search, patience, taken_at: None, reasons: Vec::new() }
    }

    /// Returns nothing if the peer's own call is the one to keep.
    pub(super) async fn until_answered(
        mut self,
        addresses: &[String],
    ) -> io::Result<Option<Box<dyn Conduit>>> {
        let mut backoff = Backoff::new();
        loop {
            let mut misses = Vec::new();
            let targets = match self.taken_at.take() {
                Some(copy) => vec![copy],
                None => self.resolve(addresses, &mut misses).await,
            };
            for target in targets {
                match self.attempt(target).await {
                    Ok(conduit) => return Ok(conduit),
                    Err(miss) => misses.push(miss),
                }
                if self.taken_at.is_some() {
                    break;
                }
            }
            self.give_up_after(&misses)?;
            if misses.contains(&Miss::TimedOut) {
                self.patience = self.patience.saturating_mul(2);
            }
            backoff.pause().await;
        }
    }

    /// Every address that the names have now, in the order in which to try them.
    async fn resolve(&mut self, addresses: &[String], misses: &mut Vec<Miss>) -> Vec<SocketAddr> {
        let (mut targets, mut are_names) = (Vec::new(), false);
        for address in addresses {
            if let Ok(target) = address.parse() {
                targets.push(target);
                continue;
            }
            are_names = true;
            self.note(address, "its name has not been resolved");
            match within(self.patience, lookup_host(address)).await {
                Some(Ok(found)) => {
                    targets.extend(found);
                    self.reasons.retain(|(place, _)| place != address);
                }
                Some(Err(error)) => {
                    self.note(address, error);
                    misses.push(Miss::Absent);
                }
                None => misses.push(Miss::TimedOut),
            }
        }
        self.search.has_others = targets.len() + misses.len() > 1;
        if self.search.has_others && !self.call.run.is_empty() {
            targets.sort_by_cached_key(|target| rank(&self.call.run, target));
            let starter = self.search.starter.as_deref();
            self.search.may_start = starter.is_none_or(|root| self.route.is_parent_from(root));
        }
        self.tcp.node.note_targets(self.route, &targets, are_names);
        targets
    }

    async fn attempt(&mut self, target: SocketAddr) -> Result<Option<Box<dyn Conduit>>, Miss> {
        let (tcp, route, patience) = (self.tcp, self.route, self.patience);
        if self.reasons.is_empty() {
            self.note(target, "it does not answer");
        }
        let on_connect = || {
            route.still_trying(format_args!("at {target}: it listens, but has not taken the call"));
        };
        let greeting = tcp.node.call((route, target), (&self.call, &self.search), on_connect);
        let greeting = within(patience, greeting).await;
        let Answered { mut answer, mut line, identity } = self.check(target, greeting)?;
        if let Answer::NotYet(delay) = answer {
            let miss = self.note_delay(target, &delay);
            let is_over = matches!(miss, Miss::Absent | Miss::OtherProcess) && self.fails_fast();
            if is_over || self.search.has_others && delay != Delay::Taken {
                return Err(miss);
            }
            self.taken_at = Some(target).filter(|_| delay == Delay::Taken);
            let limit = match line {
                Line::Own(_) => RUN_TIMEOUT.saturating_add(patience),
                // The far end hangs up in time, or else a second call might start a second run.
                Line::Shared(_) => Duration::MAX,
            };
            answer = match within(limit, line.next_answer()).await {
                Some(Ok(answer)) => answer,
                // The delay stays the better reason.
                _ => return Err(miss),
            };
        }
        match answer {
            Answer::Accepted => {
                route.identify(identity);
                if let Line::Shared(circuit) = &line {
                    route.note_trunk(circuit.trunk());
                }
                Ok(Some(line.into_conduit()))
            }
            Answer::CallingBack => Ok(None),
            Answer::Refused(reason) => {
                self.note(target, printable(&reason));
                Err(Miss::Refused)
            }
            Answer::NotYet(delay) => Err(self.note_delay(target, &delay)),
            Answer::Kept | Answer::Resumed(_) => {
                self.note(target, "its answer is out of place");
                Err(Miss::Refused)
            }
        }
    }

    fn check<T>(&mut self, target: SocketAddr, result: Option<io::Result<T>>) -> Result<T, Miss> {
        use io::ErrorKind::{ConnectionRefused, HostUnreachable, InvalidData, NetworkUnreachable};
        let Some(result) = result else {
            self.note(target, format!("it did not answer within {:?}", self.patience));
            return Err(Miss::TimedOut);
        };
        result.map_err(|error| {
            self.note(target, super::security::explain(&error));
            match error.kind() {
                InvalidData => Miss::Refused,
                ConnectionRefused | HostUnreachable | NetworkUnreachable => Miss::Absent,
                _ => Miss::Later,
            }
        })
    }

    fn note_delay(&mut self, target: SocketAddr, delay: &Delay) -> Miss {
        self.note(target, delay.explain(self.route.peer()));
        match delay {
            Delay::Taken | Delay::Busy => Miss::Later,
            Delay::NoRun => Miss::Absent,
            Delay::OtherProcess(_) => Miss::OtherProcess,
        }
    }

    fn note(&mut self, place: impl Display, reason: impl Display) {
        let place = place.to_string();
        self.reasons.retain(|(known, _)| *known != place);
        self.reasons.push((place, reason.to_string()));
        self.route.still_trying(self.summary());
    }

    fn summary(&self) -> String {
        let reasons = self.reasons.iter().map(|(place, reason)| format!("at {place}: {reason}"));
        Vec::from_iter(reasons).join("; ")
    }

    /// A caller that may not start a server has to wait for the neighbour that does.
    fn fails_fast(&self) -> bool {
        self.route.limits().fail_fast && self.search.may_start
    }

    /// Fails if one try of every address has shown that more would be of no use.
    fn give_up_after(&self, misses: &[Miss]) -> io::Result<()> {
        let is_refused = misses.contains(&Miss::Refused);
        let is_hopeless = |miss: &Miss| match miss {
            Miss::Refused => true,
            Miss::Absent | Miss::OtherProcess => is_refused || self.fails_fast(),
            Miss::Later | Miss::TimedOut => false,
        };
        if misses.is_empty() || !misses.iter().all(is_hopeless) {
            return Ok(());
        }
        let text = self.summary();
        Err(if is_refused {
            io::Error::new(io::ErrorKind::PermissionDenied, text)
        } else if misses.contains(&Miss::OtherProcess) {
            Cause { kind: ErrorKind::Mismatch, is_own: false, text }.into()
        } else {
            io::Error::new(io::ErrorKind::ConnectionRefused, text)
        })
    }
}

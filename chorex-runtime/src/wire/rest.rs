//! Decides when a service of a protocol with races is left waiting, by taking part in the `census`.

use std::task::Context;
use std::time::Duration;

use super::census::{Census, Traffic};
use super::peer::Peer;
use super::peers::Peers;
use crate::protocol::ProcessId;
use crate::run::RunState;
use crate::run::clock::Deadline;

/// A service reports a rest no sooner than this after the last one ended, so that one that is at
/// work sends few reports.
const DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(crate) struct Rest {
    census: Census,
    /// In the order of the session's peers.
    neighbours: Vec<ProcessId>,
    /// The positions of the neighbours that are no services, until they have ended.
    workers: Vec<usize>,
    delay: Option<Deadline>,
    /// The sum of [`Peer::activity`] at the last report.
    reported_activity: u64,
}

impl Rest {
    /// `None` for a process that never rests with others.
    pub(crate) fn new(run: &RunState, me: ProcessId, neighbours: Vec<ProcessId>) -> Option<Self> {
        let is_service = |process| run.definition(process).service;
        (run.has_races() && is_service(me)).then(|| Self {
            census: Census::new(me),
            workers: (0..neighbours.len()).filter(|&at| !is_service(neighbours[at])).collect(),
            neighbours,
            delay: None,
            reported_activity: 0,
        })
    }

    /// Whether the service's races must leave their events unpolled.
    pub(crate) fn holds_events(&self) -> bool {
        self.census.has_agreed()
    }

    /// Follows a poll of the service that has seen all that `peers` have read. Returns whether the
    /// service is now left waiting.
    pub(crate) fn take_stock(
        &mut self,
        peers: &mut Peers,
        is_resting: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        self.hear(peers);
        while self.workers.pop_if(|&mut worker| !peers.get(worker).is_open()).is_some() {}
        if !self.workers.is_empty() {
            return false;
        } else if self.census.is_unanimous() || is_resting && !peers.iter().any(Peer::is_open) {
            return true;
        }
        let activity = || peers.iter().map(Peer::activity).sum::<u64>();
        if self.census.claims_rest() && (!is_resting || activity() != self.reported_activity) {
            self.census.report([].into_iter(), Traffic::default());
        }
        if is_resting && !self.census.claims_rest() {
            let delay = self.delay.get_or_insert_with(|| Deadline::start(Some(DELAY)));
            if delay.poll(cx).is_ready() {
                (self.delay, self.reported_activity) = (None, activity());
                self.report_rest(peers);
            }
        }
        self.census.reconsider();
        self.tell(peers);
        self.census.is_unanimous()
    }

    /// Passes on the last reports, by which the neighbours learn that all have agreed.
    pub(crate) fn leave(&mut self, peers: &mut Peers) {
        self.hear(peers);
        self.tell(peers);
    }

    fn report_rest(&mut self, peers: &Peers) {
        let open = || peers.iter().zip(&self.neighbours).filter(|(peer, _)| peer.is_open());
        let traffic = open().map(|(peer, _)| peer.traffic()).fold(Traffic::default(), |sum, it| {
            Traffic { sent: sum.sent + it.sent, taken: sum.taken + it.taken }
        });
        self.census.report(open().map(|(_, &neighbour)| neighbour), traffic);
    }

    fn hear(&mut self, peers: &mut Peers) {
        while let Some(report) = peers.heard.pop() {
            self.census.hear(report);
        }
    }

    /// Only services get reports: there are none to give while any other neighbour is left.
    fn tell(&mut self, peers: &mut Peers) {
        let reports = self.census.take_untold();
        if !reports.is_empty() {
            peers.change_all(|peer| peer.tell(&reports));
        }
    }
}

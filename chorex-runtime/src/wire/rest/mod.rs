//! Decides when a service of a protocol with races is left waiting, by taking part in the `census`.

mod guests;

use std::task::Context;
use std::time::Duration;

use self::guests::{Guests, is_guest};
use super::census::{Census, GUEST, HOST, Traffic};
use super::neighbour::Me;
use super::peer::Peer;
use super::peers::Peers;
use crate::protocol::ProcessId;
use crate::run::clock::Deadline;

/// A service reports a rest no sooner than this after the last one ended, so that one that is at
/// work sends few reports.
const DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(crate) struct Rest {
    census: Census,
    /// In the order of the session's first peers.
    neighbours: Vec<ProcessId>,
    guests: Guests,
    delay: Option<Deadline>,
    reported_activity: Activity,
}

/// How many peers are present, and a number that grows with all that happens on their links.
type Activity = (usize, u64);

fn activity(peers: &Peers) -> Activity {
    let rests = |peer: &Peer| peer.own_report().map_or(0, |report| report.number);
    let present = peers.iter().filter(|peer| peer.is_present());
    present.fold((0, 0), |(count, sum), peer| {
        (count + 1, sum.wrapping_add(peer.activity()).wrapping_add(rests(peer)))
    })
}

impl Rest {
    /// `None` for a process that never rests with others.
    pub(crate) fn new(
        me: &Me,
        id: ProcessId,
        neighbours: impl Iterator<Item = ProcessId>,
    ) -> Option<Self> {
        let is_guest = me.name.is_of_open_family();
        (me.protocol.has_races && me.name.definition.service).then(|| Self {
            census: Census::new(if is_guest { GUEST } else { id }),
            neighbours: if is_guest { vec![HOST] } else { neighbours.collect() },
            guests: Guests::default(),
            delay: None,
            reported_activity: (0, 0),
        })
    }

    /// Whether the service's races must leave their events unpolled.
    pub(crate) fn holds_events(&self) -> bool {
        self.census.has_agreed()
    }

    /// Follows a poll of the service that has seen all that `peers` have read, once it admits no
    /// more members. Returns whether the service is now left waiting.
    pub(crate) fn take_stock(
        &mut self,
        peers: &mut Peers,
        is_resting: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        self.hear(peers);
        if peers.counts().working > 0 {
            return false;
        } else if self.census.is_unanimous() || is_resting && !peers.iter().any(Peer::is_present) {
            return true;
        }
        let is_resting =
            is_resting && peers.iter().filter(|peer| is_guest(peer)).all(guests::is_resting);
        if self.census.claims_rest() && (!is_resting || activity(peers) != self.reported_activity) {
            self.census.report([].into_iter(), Traffic::default());
        }
        if is_resting && !self.census.claims_rest() {
            let delay = self.delay.get_or_insert_with(|| Deadline::start(Some(DELAY)));
            if delay.poll(cx).is_ready() {
                (self.delay, self.reported_activity) = (None, activity(peers));
                self.report_rest(peers);
            }
        }
        let has_guests = peers.iter().any(is_guest);
        let may_agree = !has_guests || self.guests.agree_to(self.census.hash_of_cut(), peers);
        self.census.reconsider(may_agree);
        self.tell(peers);
        self.census.is_unanimous()
    }

    /// Passes on the last reports, by which the neighbours learn that all have agreed.
    pub(crate) fn leave(&mut self, peers: &mut Peers) {
        self.hear(peers);
        self.tell(peers);
    }

    fn report_rest(&mut self, peers: &Peers) {
        let present = || peers.iter().zip(&self.neighbours).filter(|(peer, _)| peer.is_present());
        let traffic = present().map(|(peer, _)| peer.traffic());
        let traffic = traffic.fold(Traffic::default(), |sum, it| Traffic {
            sent: sum.sent + it.sent,
            taken: sum.taken + it.taken,
        });
        // A host names itself for its members, since a report that names nobody is a withdrawal.
        let own = peers.iter().any(is_guest).then(|| self.census.me());
        self.census.report(present().map(|(_, &neighbour)| neighbour).chain(own), traffic);
    }

    fn hear(&mut self, peers: &mut Peers) {
        while let Some(report) = peers.heard.reports.pop() {
            self.census.hear(report);
        }
    }

    /// Only services get reports: there are none to give while any other neighbour is left.
    fn tell(&mut self, peers: &mut Peers) {
        let reports = self.census.take_untold();
        if !reports.is_empty() {
            peers.change_all(|peer| {
                if !is_guest(peer) {
                    peer.tell(&reports);
                }
            });
        }
    }
}

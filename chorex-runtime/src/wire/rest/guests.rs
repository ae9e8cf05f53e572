//! How a service speaks in the census for the members of its open families, if they are services.
//!
//! Such a member has no other neighbour, so it holds a census with its host alone, and no report
//! is copied for thousands. The host claims to rest only while all its members do. Once it sees a
//! cut, it gives each member a report of its own, which lets that member agree. Once all have, it
//! agrees to the cut. It never agrees with a member: that member stops when the host has ended.

use crate::protocol::ProcessId;
use crate::wire::census::{GUEST, HOST, KeptReport, Report, Traffic, bitmap, hash_of_cut};
use crate::wire::peer::Peer;
use crate::wire::peers::Peers;

#[derive(Debug, Default)]
pub(super) struct Guests {
    /// The cut for which the members were asked to agree.
    asked_for: Option<u64>,
    /// Counts the reports that they were given.
    number: u64,
}

pub(super) fn is_guest(peer: &Peer) -> bool {
    peer.is_present() && peer.neighbour().name.is_of_open_family()
}

/// Whether a member says that it rests, and no message is on its way to or from it.
pub(super) fn is_resting(guest: &Peer) -> bool {
    let Traffic { sent, taken } = guest.traffic();
    guest.own_report().is_some_and(|report| {
        !report.neighbours.is_empty() && report.traffic == Traffic { sent: taken, taken: sent }
    })
}

impl Guests {
    /// Asks the members to agree if there is a `cut`, or releases them. Returns whether all agree.
    pub(super) fn agree_to(&mut self, cut: Option<u64>, peers: &mut Peers) -> bool {
        if cut != self.asked_for {
            (self.asked_for, self.number) = (cut, self.number + 1);
            peers.change_all(|peer| {
                if is_guest(peer) {
                    peer.tell(&[self.report(cut.map(|_| GUEST), peer.traffic())]);
                }
            });
        }
        let agrees = |theirs: &KeptReport| {
            let pair = [(HOST.0, self.number), (GUEST.0, theirs.number)];
            theirs.agrees_to == Some(hash_of_cut(pair.into_iter()))
        };
        peers.iter().filter(|peer| is_guest(peer)).all(|it| it.own_report().is_some_and(agrees))
    }

    fn report(&self, neighbour: Option<ProcessId>, traffic: Traffic) -> KeptReport {
        let (number, neighbours) = (self.number, bitmap(neighbour.into_iter()));
        Report { origin: HOST.0, number, neighbours, traffic, agrees_to: None, serial: number }
    }
}

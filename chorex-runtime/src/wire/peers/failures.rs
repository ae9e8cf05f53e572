//! Whom a failure stops: the whole run, or only a peer that may fail.
//!
//! The check assumes that a process which is taken for dead does die. So one that may fail stops
//! when it loses the connection with a neighbour that may not. If both may fail, neither can tell a
//! lost connection from the other's death. Each goes on, and spreads word that the other is lost.
//! If that word reaches a process that is still alive, it stops. If it cannot, nothing else joins
//! the two, and neither's part of the run depends on what the other does.

use std::mem;

use super::Peers;
use crate::error::{Error, ErrorKind};
use crate::run::Moment;
use crate::run::panics::drop_quietly;
use crate::wire::fault::Fault;
use crate::wire::frame::Place;
use crate::wire::neighbour::Name;
use crate::wire::peer::Peer;

fn place(name: &Name) -> Option<Place> {
    let member = name.member.get().map_or(0, |&member| member as u32);
    (!name.is_of_open_family()).then_some(Place { definition: name.position as u32, member })
}

impl Peers {
    /// Tells the peers that `error`, which has just happened, has stopped this process.
    pub(crate) fn fail(&mut self, error: Error) {
        self.fail_at(Moment::now(), error);
    }

    pub(crate) fn fail_at(&mut self, moment: Moment, error: Error) {
        self.abort(moment, Fault::seen(error, &self.me));
    }

    /// Gives up on the peer at `index`, which stops this process unless that peer may fail.
    pub(crate) fn fail_peer(&mut self, index: usize, error: Error) {
        self.handle_fault(index, Fault::seen(error, &self.me));
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.fault.is_some()
    }

    /// Acts on a failure that the connection at `index` has shown.
    pub(super) fn handle_fault(&mut self, index: usize, fault: Fault) {
        let Some(slot) = self.slots.get(index) else { return };
        let neighbour = slot.peer.neighbour().clone();
        let (me, is_caller) = (&neighbour.me, slot.peer.is_caller());
        let is_unadmitted = me.name.is_of_open_family() && me.name.member.get().is_none();
        if is_caller {
            return self.change(index, |peer| peer.abort(&fault));
        } else if !neighbour.may_fail()
            || is_unadmitted
            || self.goes_beyond(&neighbour.name, &fault)
        {
            return self.abort(Moment::now(), fault);
        }
        self.change(index, |peer| peer.abort(&fault));
        if let (true, false, Some(lost)) =
            (me.may_fail(), fault.is_reported, place(&neighbour.name))
        {
            self.pass_on_loss(lost);
        }
        self.has_news = true;
        neighbour.fail(fault.error.with_process(neighbour.name.to_string()));
    }

    /// Whether the abort of a peer that may fail stops this process too. Such a peer is believed
    /// only where no other could bring the news, so that garbage from it ends no run.
    fn goes_beyond(&self, reporter: &Name, fault: &Fault) -> bool {
        let is_about_me = || self.me.may_fail() && fault.culprit == self.me.name.to_string();
        fault.is_reported
            && !reporter.is_of_open_family()
            && (is_about_me() || self.me.behind_fallible.contains(&fault.culprit))
    }

    /// Gives up on the peers that sent a message which the process could not use.
    pub(super) fn drop_rejected(&mut self) {
        for position in 0..self.to_write.len() {
            let index = self.to_write[position];
            let neighbour = self.slots.get(index).map(|slot| slot.peer.neighbour());
            let fallible = neighbour.filter(|neighbour| neighbour.may_fail());
            if let Some(cause) = fallible.and_then(|neighbour| neighbour.inbox.take_rejection()) {
                self.fail_peer(index, cause);
            }
        }
    }

    /// Spreads word that a process was taken for dead, or stops if it is this one.
    pub(super) fn pass_on_loss(&mut self, lost: Place) {
        if place(&self.me.name) == Some(lost) {
            let predicate = "was taken for dead by a neighbour that lost its connection with it";
            self.fail(Error::blame(ErrorKind::Disconnected, self.me.name.to_string(), predicate));
        } else if !self.me.name.is_of_open_family() && self.lost.insert(lost) {
            self.change_all(|peer| {
                if !peer.neighbour().name.is_of_open_family() {
                    peer.tell_of_loss(lost);
                }
            });
        }
    }

    fn abort(&mut self, moment: Moment, mut fault: Fault) {
        match &mut self.fault {
            None => {
                if self.me.may_fail() && !fault.is_reported {
                    fault.take_blame(&self.me);
                    // Its peers go on, and get what it sent, as they would in one program.
                    self.change_all(Peer::queue_all_data);
                }
                self.change_all(|peer| peer.abort(&fault));
                self.fault = Some((moment, fault));
            }
            // The background task heard of a failure while the process was still returning its own.
            Some(known) if moment < known.0 => drop_quietly(mem::replace(known, (moment, fault))),
            Some(_) => drop_quietly(fault),
        }
    }
}

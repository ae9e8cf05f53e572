//! All peers of one process, and which of them need reading or writing.
//!
//! Each connection has a waker of its own, so a heartbeat or a message from one peer costs the same
//! however many others there are.

use std::mem;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use super::census::Reports;
use super::flow::Ending;
use super::peer::{Fault, Identity, Peer};
use crate::error::Error;
use crate::run::Moment;
use crate::run::panics::drop_quietly;
use crate::transport::Connection;
use crate::wake_list::WakeList;

pub(crate) struct Peers {
    pub(super) me: Arc<Identity>,
    all: Vec<(Peer, Waker)>,
    /// The peers whose connections were woken.
    woken: WakeList,
    /// The peers that the process has begun to send to.
    sent_to: WakeList,
    /// The peers that the next write has to visit. One may be listed several times.
    to_write: Vec<usize>,
    /// How many peers at the front are known to have greeted, and to have closed.
    greeted: usize,
    closed: usize,
    /// The shortest silence timeout of this process and its peers.
    pub(super) shortest_silence: Duration,
    /// The earliest failure. Once there is one, every connection is closing.
    fault: Option<(Moment, Fault)>,
    symptom: Option<Error>,
    /// The reports of services that have come and were not yet looked at.
    pub(super) heard: Reports,
    /// Whether a connection was read since the process last cleared this.
    pub(crate) has_news: bool,
}

impl Peers {
    pub(super) fn new(me: Arc<Identity>, peers: Vec<Peer>) -> Self {
        let (mut woken, mut sent_to) = (WakeList::default(), WakeList::default());
        let all = peers.into_iter().enumerate().map(|(index, peer)| {
            peer.wake_on_send(sent_to.waker(index));
            (peer, woken.waker(index))
        });
        Self {
            all: all.collect(),
            woken,
            sent_to,
            to_write: Vec::new(),
            greeted: 0,
            closed: 0,
            shortest_silence: me.limits.silence_timeout,
            me,
            fault: None,
            symptom: None,
            heard: Reports::default(),
            has_news: false,
        }
    }

    pub(super) fn get(&self, index: usize) -> &Peer {
        &self.all[index].0
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.all.iter().map(|(peer, _)| peer)
    }

    /// Gives a peer its connection, unless the run has failed meanwhile.
    pub(crate) fn attach(&mut self, index: usize, connection: Box<dyn Connection>) {
        let (peer, waker) = &mut self.all[index];
        if !peer.is_closed() {
            peer.attach(connection);
            waker.wake_by_ref();
        }
    }

    /// The first peer whose hello has not come, and whether it has a connection.
    pub(crate) fn first_without_hello(&mut self) -> Option<(usize, bool)> {
        while self.all.get(self.greeted)?.0.has_greeted() {
            self.greeted += 1;
        }
        Some((self.greeted, self.all[self.greeted].0.is_connected()))
    }

    /// Takes in what has arrived. `task` is woken when there is more.
    pub(super) fn read(&mut self, task: &Waker) {
        let first = self.to_write.len();
        self.woken.drain(Some(task), |index| self.to_write.push(index));
        for position in first..self.to_write.len() {
            let (peer, waker) = &mut self.all[self.to_write[position]];
            let result = peer.read(&mut self.heard, &mut Context::from_waker(waker));
            self.has_news = true;
            self.shortest_silence = self.shortest_silence.min(peer.allowed_silence());
            self.symptom = self.symptom.take().or(peer.take_symptom());
            if let Err(fault) = result {
                // The read stopped early, and has to go on until the peer closes.
                waker.wake_by_ref();
                self.abort(Moment::now(), fault);
            }
        }
    }

    /// Sends what is due. Returns whether every connection has closed.
    pub(super) fn write(&mut self) -> bool {
        self.sent_to.drain(None, |index| self.to_write.push(index));
        self.to_write.sort_unstable();
        self.to_write.dedup();
        self.to_write.retain(|&index| {
            let (peer, waker) = &mut self.all[index];
            peer.write(&mut Context::from_waker(waker));
            // Nothing tells when the process takes a message, so such a peer stays on the list.
            peer.may_need_credit()
        });
        while self.all.get(self.closed).is_some_and(|(peer, _)| peer.is_closed()) {
            self.closed += 1;
        }
        self.closed == self.all.len()
    }

    /// Applies `change` to every peer, and has the next write visit them all.
    pub(super) fn change_all(&mut self, change: impl FnMut(&mut Peer)) {
        self.all.iter_mut().map(|(peer, _)| peer).for_each(change);
        self.to_write.extend(0..self.all.len());
    }

    /// Queues heartbeats, and adds `period` to the silence of each peer.
    pub(super) fn tick(&mut self, period: Duration) {
        let mut first_fault = None;
        self.change_all(|peer| first_fault = first_fault.take().or(peer.tick(period).err()));
        if let Some(fault) = first_fault {
            self.abort(Moment::now(), fault);
        }
    }

    /// Tells the peers that the process has ended.
    pub(crate) fn finish(&mut self, ending: Ending) {
        self.change_all(|peer| peer.finish(ending));
    }

    /// Tells the peers of `error`, which has just happened.
    pub(crate) fn fail(&mut self, error: Error) {
        self.fail_at(Moment::now(), error);
    }

    pub(crate) fn fail_at(&mut self, moment: Moment, error: Error) {
        self.abort(moment, Fault::seen(error, &self.me.name));
    }

    fn abort(&mut self, moment: Moment, fault: Fault) {
        match &mut self.fault {
            None => {
                self.change_all(|peer| peer.abort(&fault));
                self.fault = Some((moment, fault));
            }
            // The background task heard of a failure while the process was still returning its own.
            Some(known) if moment < known.0 => drop_quietly(mem::replace(known, (moment, fault))),
            Some(_) => drop_quietly(fault),
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.fault.is_some()
    }

    pub(crate) fn take_symptom(&mut self) -> Option<Error> {
        self.symptom.take()
    }

    /// Drops every connection, and returns the result of the run.
    pub(super) fn close(&mut self) -> Result<(), Error> {
        self.all.iter_mut().for_each(|(peer, _)| peer.close());
        self.fault.take().map_or(Ok(()), |(_, fault)| Err(fault.error))
    }
}

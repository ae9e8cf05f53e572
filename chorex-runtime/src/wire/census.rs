//! How services in different programs find out that none of them has anything left to do.
//!
//! `run::rest` does this job in one program. Here each resting service floods a [`Report`] to the
//! others: who its unfinished neighbours are, and how many messages it has sent to them and taken
//! from them. A *cut* is a set of reports that includes every neighbour that it names, and in which
//! the two counts have equal sums. A service that sees a cut with its own latest report *agrees* to
//! it, and stops once all in the cut have agreed.
//!
//! # Why no work is cut short
//!
//! Each service agreed after all reports of the cut were made, and had not communicated since its
//! own. So at one moment all rested, with no message on its way. Only an event could change that,
//! and a service leaves its events unpolled while it agrees. If an event comes before it does, its
//! next report releases the others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::protocol::ProcessId;

/// A member of an open family and its neighbour hold a census of their own, with these numbers.
pub(super) const HOST: ProcessId = ProcessId(0);
pub(super) const GUEST: ProcessId = ProcessId(1);

/// What a service says of itself. `B` holds a bitmap of processes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Report<B> {
    pub(super) origin: u32,
    /// Counts the reports of the service, apart from those that only add an agreement.
    pub(super) number: u64,
    /// The neighbours that have not ended. It is empty if the service no longer rests.
    pub(super) neighbours: B,
    pub(super) traffic: Traffic,
    /// The hash of a cut.
    pub(super) agrees_to: Option<u64>,
    /// Counts all the reports of the service.
    pub(super) serial: u64,
}

pub(super) type KeptReport = Report<Arc<[u8]>>;

/// The latest report of each origin.
#[derive(Debug, Default)]
pub(super) struct Reports(BTreeMap<u32, KeptReport>);

impl Reports {
    pub(super) fn add(&mut self, report: KeptReport) {
        if self.0.get(&report.origin).is_none_or(|known| known.serial < report.serial) {
            self.0.insert(report.origin, report);
        }
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<KeptReport> {
        self.0.pop_first().map(|(_, report)| report)
    }
}

/// Messages on the open links with neighbours that have not ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Traffic {
    pub(super) sent: u64,
    pub(super) taken: u64,
}

impl<B: AsRef<[u8]>> Report<B> {
    /// The same report, with its bitmap held in another way.
    pub(super) fn with<'a, C: From<&'a [u8]>>(&'a self) -> Report<C> {
        let Self { origin, number, ref neighbours, traffic, agrees_to, serial } = *self;
        let neighbours = neighbours.as_ref().into();
        Report { origin, number, neighbours, traffic, agrees_to, serial }
    }
}

pub(super) fn bitmap(processes: impl Iterator<Item = ProcessId>) -> Arc<[u8]> {
    let mut bitmap = Vec::new();
    for process in processes.map(ProcessId::index) {
        bitmap.resize(bitmap.len().max(process / 8 + 1), 0);
        bitmap[process / 8] |= 1 << (process % 8);
    }
    bitmap.into()
}

/// Takes the origin and the number of each report.
pub(super) fn hash_of_cut(reports: impl Iterator<Item = (u32, u64)>) -> u64 {
    let bytes = reports
        .flat_map(|(origin, number)| origin.to_le_bytes().into_iter().chain(number.to_le_bytes()));
    super::fnv(super::FNV_START, bytes)
}

fn members(bitmap: &[u8]) -> impl Iterator<Item = u32> {
    let bytes = (0..).step_by(8).zip(bitmap).filter(|&(_, &byte)| byte != 0);
    bytes.flat_map(|(first, byte)| {
        (0..8).filter(move |bit| byte >> bit & 1 == 1).map(move |bit| first + bit)
    })
}

/// The latest report of each service that this one has heard of, and its own.
#[derive(Debug)]
pub(super) struct Census {
    me: u32,
    reports: BTreeMap<u32, KeptReport>,
    /// The origins of the reports that the neighbours have not been given.
    untold: BTreeSet<u32>,
    /// Whether a report has changed since the last look for a cut.
    has_changed: bool,
    could_agree: bool,
    is_unanimous: bool,
}

impl Census {
    pub(super) fn new(ProcessId(me): ProcessId) -> Self {
        let (number, neighbours, traffic, agrees_to, serial) = Default::default();
        let own = Report { origin: me, number, neighbours, traffic, agrees_to, serial };
        let (reports, untold) = ([(me, own)].into(), BTreeSet::new());
        Self { me, reports, untold, has_changed: false, could_agree: true, is_unanimous: false }
    }

    pub(super) fn me(&self) -> ProcessId {
        ProcessId(self.me)
    }

    fn own(&self) -> &KeptReport {
        &self.reports[&self.me]
    }

    /// Whether this service's latest report says that it rests.
    pub(super) fn claims_rest(&self) -> bool {
        !self.own().neighbours.is_empty()
    }

    pub(super) fn has_agreed(&self) -> bool {
        self.own().agrees_to.is_some()
    }

    fn keep(&mut self, report: KeptReport) {
        self.has_changed = true;
        self.untold.insert(report.origin);
        self.reports.insert(report.origin, report);
    }

    pub(super) fn hear(&mut self, report: KeptReport) {
        let known = self.reports.get(&report.origin);
        if report.origin != self.me && known.is_none_or(|known| known.serial < report.serial) {
            self.keep(report);
        }
    }

    /// Reports that this service rests among `neighbours`, or with none, that it does not rest.
    pub(super) fn report(&mut self, neighbours: impl Iterator<Item = ProcessId>, traffic: Traffic) {
        let &Report { origin, number, serial, .. } = self.own();
        let (number, serial, neighbours) = (number + 1, serial + 1, bitmap(neighbours));
        self.keep(Report { origin, number, neighbours, traffic, agrees_to: None, serial });
    }

    /// The reports of the cut that this service is in, and their hash.
    fn cut(&self) -> Option<(Vec<&KeptReport>, u64)> {
        let (mut found, mut unvisited) = (BTreeSet::from([self.me]), vec![self.me]);
        while let Some(origin) = unvisited.pop() {
            let report = self.reports.get(&origin).filter(|it| !it.neighbours.is_empty())?;
            unvisited.extend(members(&report.neighbours).filter(|&other| found.insert(other)));
        }
        let reports: Vec<_> = found.iter().map(|origin| &self.reports[origin]).collect();
        let in_flight = reports.iter().fold(0_u64, |sum, Report { traffic, .. }| {
            sum.wrapping_add(traffic.sent).wrapping_sub(traffic.taken)
        });
        let hash = hash_of_cut(reports.iter().map(|report| (report.origin, report.number)));
        (in_flight == 0).then_some((reports, hash))
    }

    pub(super) fn hash_of_cut(&self) -> Option<u64> {
        self.cut().map(|(_, hash)| hash)
    }

    /// Whether all in the cut have agreed to it, this service included.
    pub(super) fn is_unanimous(&mut self) -> bool {
        if self.has_changed && self.has_agreed() && !self.is_unanimous {
            self.is_unanimous = self.cut().is_some_and(|(reports, hash)| {
                reports.iter().all(|report| report.agrees_to == Some(hash))
            });
        }
        self.is_unanimous
    }

    /// Agrees to the cut if there is one and the service `may_agree`, and else to none. The
    /// service's report must be current.
    pub(super) fn reconsider(&mut self, may_agree: bool) {
        if std::mem::replace(&mut self.could_agree, may_agree) == may_agree && !self.has_changed {
            return;
        }
        let agrees_to = self.hash_of_cut().filter(|_| may_agree);
        if agrees_to != self.own().agrees_to {
            self.keep(Report { agrees_to, serial: self.own().serial + 1, ..self.own().clone() });
        }
        self.is_unanimous();
        self.has_changed = false;
    }

    /// The reports to give to the neighbours. Those of others wait while this service is at work,
    /// since no cut can include it then.
    pub(super) fn take_untold(&mut self) -> Vec<KeptReport> {
        let origins = match self.claims_rest() {
            true => std::mem::take(&mut self.untold),
            false => self.untold.take(&self.me).into_iter().collect(),
        };
        origins.iter().map(|origin| self.reports[origin].clone()).collect()
    }
}

#[cfg(test)]
mod tests;

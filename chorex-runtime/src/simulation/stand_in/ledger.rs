//! Counts the messages of a run that may have a stand-in, to find those that nobody read.
//!
//! The check rules that out for real processes. A script is held only to the order of its own
//! messages, so it could still stop listening too soon, or send one too many.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use crate::error::{Error, ErrorKind};
use crate::link::Endpoint;
use crate::lock::lock;
use crate::protocol::{Operation, ProcessId, Protocol};
use crate::run::RunState;

/// A process by its definition and its index, since the ids of an open family are used again.
type Who = (usize, usize);

#[derive(Debug, Default)]
pub(crate) struct Ledger(Mutex<Entries>);

#[derive(Debug, Default)]
struct Entries {
    /// By sender and receiver: how many were sent, less how many were taken. Never 0, so that
    /// members which have come and gone take no room.
    unread: BTreeMap<(Who, Who), isize>,
    /// The sending definition, its member or `None` for all, and the receiver.
    closed: BTreeSet<(usize, Option<usize>, Who)>,
    failed: BTreeSet<Who>,
    stand_ins: BTreeSet<Who>,
}

fn who(run: &RunState, process: ProcessId) -> Who {
    (run.locate(process).0, run.index(process))
}

impl Ledger {
    pub(super) fn add_stand_in(&self, run: &RunState, process: ProcessId) {
        lock(&self.0).stand_ins.insert(who(run, process));
    }

    pub(crate) fn add_failure(&self, run: &RunState, process: ProcessId) {
        lock(&self.0).failed.insert(who(run, process));
    }

    /// The owner of `endpoint` has closed the links from all of the definition `family`.
    pub(crate) fn add_closed_family(&self, Endpoint { run, owner, .. }: &Endpoint, family: usize) {
        lock(&self.0).closed.insert((family, None, who(run, *owner)));
    }

    #[cold]
    pub(crate) fn add(&self, Endpoint { run, owner, peer }: &Endpoint, site: u32) {
        // The gate stands for members that never were.
        if run.is_gate(*peer) {
            return;
        }
        let (owner, peer, mut entries) = (who(run, *owner), who(run, *peer), lock(&self.0));
        let (link, change) = match run.protocol.site(site).operation {
            Operation::Send | Operation::Select => ((owner, peer), 1),
            Operation::Receive | Operation::Offer => ((peer, owner), -1),
            Operation::Close => {
                entries.closed.insert((peer.0, Some(peer.1), owner));
                return;
            }
            _ => return,
        };
        let unread = entries.unread.entry(link).or_default();
        *unread += change;
        if *unread == 0 {
            entries.unread.remove(&link);
        }
    }

    /// Fails if a message to or from a stand-in is left on a link that was not closed.
    pub(crate) fn settle(&self, protocol: &Protocol) -> Result<(), Error> {
        let Entries { unread, closed, failed, stand_ins } = &*lock(&self.0);
        let name = |(definition, index): Who| protocol.definitions[definition].member_name(index);
        for (&(from, to), _) in unread.iter().filter(|entry| *entry.1 > 0) {
            let is_closed =
                [None, Some(from.1)].iter().any(|&it| closed.contains(&(from.0, it, to)));
            let is_excused = is_closed || failed.contains(&from) || failed.contains(&to);
            let culprit = [to, from].into_iter().find(|end| stand_ins.contains(end));
            if let Some(culprit) = culprit.filter(|_| !is_excused) {
                let [culprit, from, to] = [culprit, from, to].map(name);
                let message = format!(
                    "the stand-in for `{culprit}` leaves the protocol: a message from `{from}` to \
                     `{to}` is never read"
                );
                return Err(Error::new(ErrorKind::Protocol, message).with_process(culprit));
            }
        }
        Ok(())
    }
}

//! Whom a process talks to, at the sizes of its deployment.

use std::collections::BTreeSet;

use crate::error::{Error, ErrorKind};
use crate::protocol::ProcessId;
use crate::run::RunState;
use crate::wire::{Room, Rooms};

/// The neighbours of `me`, in order. One process stands for all members of an open family.
pub(super) fn neighbours(run: &RunState, me: ProcessId) -> Vec<(ProcessId, Rooms)> {
    let (mut neighbours, definition) = (Vec::<(ProcessId, Rooms)>::new(), run.locate(me).0);
    let lanes = run.protocol.lanes.iter();
    for lane in lanes.filter(|lane| lane.from == definition || lane.to == definition) {
        let (senders, receivers) = (run.sizes.first_of(lane.from), run.sizes.first_of(lane.to));
        run.sizes.for_each_link_in(lane, |from, to, link| {
            let (from, to) = (senders.member(from), receivers.member(to));
            let Some(peer) = (from == me).then_some(to).or((to == me).then_some(from)) else {
                return;
            };
            let at = neighbours.partition_point(|&(known, _)| known < peer);
            if neighbours.get(at).is_none_or(|&(known, _)| known != peer) {
                neighbours.insert(at, (peer, Rooms::default()));
            }
            let Rooms { outgoing, incoming } = &mut neighbours[at].1;
            *(if from == me { outgoing } else { incoming }) = Room::of(link);
        });
    }
    neighbours
}

/// Joining is atomic only if one process decides on it, so an open family needs one neighbour.
pub(super) fn check_open_family(run: &RunState, family: ProcessId) -> Result<(), Error> {
    let hosts = neighbours(run, family);
    let names = hosts.iter().take(3).map(|&(host, _)| format!("`{}`", run.name(host)));
    let talks_to = match hosts.len() {
        1 => return Ok(()),
        0 => "none".to_owned(),
        count => {
            let more = if count > 3 { ", .." } else { "" };
            format!(
                "{}{more}. Let one of them relay for the others",
                Vec::from_iter(names).join(", ")
            )
        }
    };
    let predicate = format_args!(
        "is an open family, so across machines it must talk to exactly one process, but it talks \
         to {talks_to}"
    );
    Err(Error::blame(ErrorKind::Config, run.definition(family).name.to_owned(), predicate))
}

/// The names of the processes that may not fail, and to which each path from `me` leads through
/// one that may.
pub(super) fn behind_fallible(run: &RunState, me: ProcessId) -> Vec<String> {
    let (neighbours, may_fail) = (run.sizes.neighbours(), |id| run.definition(id).may_fail);
    let (mut reached, mut unvisited) = (BTreeSet::from([me]), vec![me]);
    while let Some(process) = unvisited.pop() {
        let next = neighbours[process.index()].iter().copied();
        unvisited.extend(next.filter(|&next| !may_fail(next) && reached.insert(next)));
    }
    let behind = run.processes().filter(|&id| !may_fail(id) && !reached.contains(&id));
    behind.map(|id| run.name(id)).collect()
}

//! How the run of a part relates to the run around it, which is its *outer* run.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, OnceLock};

use smallvec::SmallVec;

use super::{Placement, RunState, Scope};
use crate::error::Waiting;
use crate::lock::lock;
use crate::protocol::{ProcessId, Protocol, Replicas, split_member};
use crate::sizes::Sizes;

#[derive(Debug, Default)]
pub(super) struct Nesting {
    /// How many runs lie around this one.
    depth: AtomicU32,
    /// Whether the deadline of an outer run may ask where the processes wait.
    is_watched: AtomicBool,
    /// The processes that are in a part, if a deadline may ask.
    away: OnceLock<Box<Mutex<BTreeMap<ProcessId, Whereabouts>>>>,
}

/// The role that a process is playing.
#[derive(Clone, Debug)]
pub(crate) struct Whereabouts {
    pub(crate) part: Arc<RunState>,
    pub(crate) role: ProcessId,
    pub(crate) cast: Cast,
}

/// For each definition of a part, the process that plays it, or the first of the family that does.
#[derive(Clone, Debug)]
pub(crate) struct Cast(pub(crate) SmallVec<[ProcessId; 4]>);

impl Cast {
    /// The process of `outer` that plays the role with this name, such as `helper[2]`.
    pub(crate) fn player(
        &self,
        outer: &RunState,
        part: &Protocol,
        role: &str,
    ) -> Option<ProcessId> {
        let member = split_member(role);
        let definition = part.position_of(member.map_or(role, |(family, _)| family))?;
        let first = self.0[definition];
        let family = outer.locate(first).0;
        match (part.definitions[definition].replicas, member) {
            (Replicas::Single, _) => Some(first),
            (_, None) => Some(ProcessId::whole_family(family)),
            (_, Some((_, index))) => {
                let index = index.parse().ok().filter(|&index| index < outer.sizes.of(family))?;
                Some(first.member(index))
            }
        }
    }
}

/// Keeps the [`Whereabouts`] of a process on record.
pub(crate) struct Absence<'a>(&'a RunState, ProcessId);

impl Drop for Absence<'_> {
    fn drop(&mut self) {
        let _record = self.0.nesting.away.get().map(|away| lock(away).remove(&self.1));
    }
}

impl RunState {
    /// The state of a part whose players are all in this program.
    pub(crate) fn inside(&self, sizes: Sizes) -> Arc<Self> {
        // Players in one task are woken as if each had its own: by a waker that the player brings.
        let placement = match self.placement {
            Placement::OwnTasks => Placement::OwnTasks,
            Placement::OneThread | Placement::OneTask => Placement::OneThread,
        };
        let is_watched = self.is_watched();
        let tracks_waits = self.tracks_waits || self.has_gate;
        let part = Self::build(sizes, placement, Scope::Part { is_watched, tracks_waits });
        part.nest_in(self, is_watched);
        part
    }

    pub(crate) fn nest_in(&self, outer: &Self, is_watched: bool) {
        self.nesting.depth.store(outer.depth() + 1, Relaxed);
        self.nesting.is_watched.store(is_watched, Relaxed);
    }

    pub(crate) fn depth(&self) -> u32 {
        self.nesting.depth.load(Relaxed)
    }

    pub(crate) fn is_watched(&self) -> bool {
        self.due.is_some() || self.is_simulated() || self.nesting.is_watched.load(Relaxed)
    }

    pub(crate) fn note_absence(&self, process: ProcessId, at: Whereabouts) -> Absence<'_> {
        lock(self.nesting.away.get_or_init(Box::default)).insert(process, at);
        Absence(self, process)
    }

    fn whereabouts(&self, process: ProcessId) -> Option<Whereabouts> {
        lock(self.nesting.away.get()?).get(&process).cloned()
    }

    /// The name of the innermost part that `process` is in.
    pub(super) fn part_of(&self, process: ProcessId) -> Option<&'static str> {
        let Whereabouts { part, role, .. } = self.whereabouts(process)?;
        part.part_of(role).or(Some(part.protocol.name))
    }

    /// What `process` waits for inside a part, with the names of this run. `None` if it is in none.
    pub(super) fn waiting_in_part(&self, process: ProcessId) -> Option<Vec<Waiting>> {
        let Whereabouts { part, role, cast } = self.whereabouts(process)?;
        let renamed = part.waiting(role).into_iter().map(|waiting| {
            let peer = cast.player(self, part.protocol, &waiting.peer);
            Waiting {
                process: self.name(process),
                peer: peer.map_or(waiting.peer, |peer| self.name(peer)),
                part: waiting.part.or(Some(part.protocol.name)),
                ..waiting
            }
        });
        Some(renamed.collect())
    }
}

//! A process under simulation.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::task::Waker;

use super::fate::Fate;
use super::history::{Deed, Participant};
use super::show::one_line;
use super::transit::Transit;
use super::turns::Pace;
use super::world::World;
use crate::error::Error;
use crate::lock::lock;
use crate::protocol::{ProcessId, Protocol};
use crate::run::clock::Instant;
use crate::run::{Cast, Ending, RunState};

const MOST_CHARACTERS_OF_A_CAUSE: usize = 200;

/// The actors of one run.
#[derive(Debug)]
pub(crate) struct Actors {
    world: Arc<World>,
    run: Weak<RunState>,
    /// How many runs of this seed came before it.
    position: usize,
    /// By id, definition and index, since the ids of an open family are used again.
    known: Mutex<BTreeMap<(ProcessId, usize, usize), Arc<Actor>>>,
}

#[derive(Debug)]
pub(crate) struct Actor {
    pub(super) world: Arc<World>,
    pub(super) run: Weak<RunState>,
    pub(super) id: ProcessId,
    pub(super) protocol: &'static Protocol,
    /// For a role of a part, the outermost process that plays it.
    pub(super) player: Option<Arc<Actor>>,
    pub(super) participant: Participant,
    is_gate: bool,
    state: Mutex<State>,
}

/// How a process has ended, and why if it has failed.
pub(super) type End = (Ending, Option<Error>);

#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) waker: Option<Waker>,
    pub(super) pace: Pace,
    pub(super) fate: Fate,
    pub(super) end: Option<End>,
    /// How many scheduled things will still happen to it.
    expected: usize,
    /// Its links, in both directions.
    pub(super) transits: Vec<Weak<Transit>>,
    /// The roles that it has been cast in.
    roles: Vec<Weak<Actor>>,
    /// How many parts it is in.
    pub(super) depth: usize,
}

impl Actors {
    pub(crate) fn new(world: Arc<World>, run: &Arc<RunState>) -> Self {
        let position = world.add_run(run);
        Self { world, run: Arc::downgrade(run), position, known: Mutex::default() }
    }

    /// The actors of a `part` of this run, which is `outer`.
    pub(crate) fn of_part(&self, outer: &RunState, part: &Arc<RunState>, cast: &Cast) -> Self {
        let (world, run) = (self.world.clone(), Arc::downgrade(part));
        let actors = Self { world, run, position: self.position, known: Mutex::default() };
        for id in part.processes() {
            let (definition, member) = part.locate(id);
            let player = self.get(outer, cast.0[definition].member(member)).outermost().clone();
            let role = actors.make(part, id, Some(player.clone()));
            player.state().roles.push(Arc::downgrade(&role));
            if player.has_ended() {
                part.abandon();
            }
            lock(&actors.known).insert((id, definition, member), role);
        }
        actors
    }

    pub(crate) fn get(&self, run: &RunState, id: ProcessId) -> Arc<Actor> {
        let key = (id, run.locate(id).0, run.index(id));
        lock(&self.known).entry(key).or_insert_with(|| self.make(run, id, None)).clone()
    }

    fn make(&self, run: &RunState, id: ProcessId, player: Option<Arc<Actor>>) -> Arc<Actor> {
        let world = self.world.clone();
        let participant = match (&player, self.position) {
            (Some(player), _) => player.participant,
            (None, 0) => world.add_participant(run.name(id)),
            (None, position) => world.add_participant(format!("{}#{}", run.name(id), position + 1)),
        };
        let mut state = State::default();
        if player.is_none() {
            state.pace = world.roll(Pace::new);
            state.fate = if run.may_fail(id) { world.roll(Fate::new) } else { Fate::Safe };
        }
        let (protocol, is_gate, state) = (run.protocol, run.is_gate(id), Mutex::new(state));
        let run = self.run.clone();
        Arc::new(Actor { world, run, id, protocol, player, participant, is_gate, state })
    }
}

impl Actor {
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn has_ended(&self) -> bool {
        self.state().end.is_some()
    }

    /// The process that plays this role, or else this process.
    pub(super) fn outermost(self: &Arc<Self>) -> &Arc<Self> {
        self.player.as_ref().unwrap_or(self)
    }

    /// Adds to the history, unless `site` is in a meeting, whose messages are not the user's.
    pub(super) fn record(&self, deed: Deed, site: Option<u32>) -> Option<u64> {
        let is_in_meeting = site.is_some_and(|site| self.protocol.part_met_at(site).is_some());
        let is_message = matches!(deed, Deed::Sent { .. } | Deed::Received { .. });
        let site = site.map(|site| self.protocol.site(site));
        (!(is_in_meeting && is_message)).then(|| self.world.record(self.participant, deed, site))
    }

    pub(crate) fn record_close(&self, peer: &Self, site: u32) {
        self.record(Deed::Closed(peer.participant), Some(site));
    }

    pub(crate) fn record_end_of(&self, peer: &Self, has_failed: bool, site: u32) {
        self.record(Deed::SawEnd { of: peer.participant, has_failed }, Some(site));
    }

    /// `error` reads "process `name` failed: ..".
    pub(crate) fn record_failure(&self, error: &Error) {
        if self.player.is_none() {
            let text = error.to_string();
            let how = text.split_once("` ").map_or(&*text, |(_, how)| how);
            let how = one_line(format_args!("{how}"), MOST_CHARACTERS_OF_A_CAUSE);
            self.record(Deed::Failed(how), None);
        }
    }

    /// Has the process polled again. This also works from outside the task of a `run_local`.
    pub(super) fn wake(self: &Arc<Self>) {
        let Some(run) = self.run.upgrade().filter(|_| !self.has_ended()) else { return };
        run.rouse(self.id);
        let waker = self.outermost().state().waker.clone();
        waker.into_iter().for_each(Waker::wake);
    }

    /// Runs `action` at the given time, and then wakes the process. A service does not rest before.
    pub(super) fn expect(self: &Arc<Self>, at: Instant, action: impl FnOnce() + Send + 'static) {
        if at <= Instant::now() {
            action();
            return self.wake();
        }
        self.state().expected += 1;
        if self.protocol.definitions.iter().any(|definition| definition.service) {
            // It may be resting already.
            self.wake();
        }
        let actor = self.clone();
        self.world.schedule(at, move || {
            actor.state().expected -= 1;
            action();
            actor.wake();
        });
    }

    pub(crate) fn expects_something(&self) -> bool {
        self.state().expected > 0
    }

    pub(super) fn transits(&self) -> Vec<Arc<Transit>> {
        self.state().transits.iter().filter_map(Weak::upgrade).collect()
    }

    /// Sends word of how the process has ended after its messages.
    pub(crate) fn end(self: &Arc<Self>, ending: Ending, cause: Option<Error>) {
        self.state().end = Some((ending, cause.clone()));
        match ending {
            _ if self.player.is_some() || self.is_gate => {}
            Ending::Returned => _ = self.record(Deed::Returned, None),
            Ending::LeftWaiting => _ = self.record(Deed::LeftWaiting, None),
            Ending::Failed => {}
        }
        let was_killed = self.outermost().is_dying();
        for transit in self.transits().iter().filter(|transit| transit.is_from(self)) {
            if was_killed {
                transit.cut();
            }
            transit.finish((ending, cause.clone()));
        }
        if ending == Ending::Failed {
            self.abandon_parts();
        }
    }

    /// A process that is killed in a meeting never starts its role, and the others would wait.
    fn abandon_parts(&self) {
        let roles = std::mem::take(&mut self.state().roles);
        let unplayed = roles.iter().filter_map(Weak::upgrade).filter(|it| !it.has_ended());
        let parts = unplayed.filter_map(|role| role.run.upgrade());
        parts.filter(|part| !part.is_stopped()).for_each(|part| part.abandon());
    }
}

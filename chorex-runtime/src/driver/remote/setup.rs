//! All that a process needs before it asks for its connections.

use std::sync::{Arc, PoisonError};

use tokio::runtime::Handle;

use super::admission::Admission;
use super::dialer::Routes;
use super::spares::{self, Key};
use super::{Remote, Settings, plan};
use crate::driver::future::Options;
use crate::error::{Error, ErrorKind};
use crate::protocol::{Definition, ProcessId, Protocol};
use crate::run::clock::Deadline;
use crate::run::{RunState, panics};
use crate::sizes::Sizes;
use crate::transport::Route;
use crate::wire::{Me, Name, Neighbour, Rest, Session};

/// Asks the transport for the size of a family.
type Listed<'a> = &'a dyn Fn(&str) -> Option<usize>;

pub(super) struct Setup {
    pub(super) remote: Remote,
    pub(super) routes: Routes,
    pub(super) key: Key,
    /// Whether every run has the same processes.
    is_fixed: bool,
}

impl Setup {
    /// Starts a run.
    pub(super) fn begin(
        (protocol, definition): (&'static Protocol, usize),
        settings: Option<Box<Settings>>,
        listed: Listed<'_>,
        options: Options,
    ) -> Result<Box<Self>, Error> {
        let set = settings.as_ref().map(|it| (it.member, it.limits, it.upkeep));
        let key = Key { protocol, definition, settings: set };
        let mut setup =
            match settings.as_deref().is_none_or(Settings::is_plain).then(|| spares::take(&key)) {
                Some(Some(spare)) => spare,
                _ => Self::new(key, settings, listed)?,
            };
        let runtime = Handle::try_current()
            .map_err(|_| Error::new(ErrorKind::Config, "`run_on` needs a tokio runtime"))?;
        panics::note_beginnings();
        let Remote { session, rest, own, me, neighbours, deadline, .. } = &mut setup.remote;
        session.begin(&runtime);
        if protocol.has_races {
            *rest = Rest::new(own, *me, neighbours.iter().copied()).map(Box::new);
        }
        *deadline = options.start_deadline();
        Ok(setup)
    }

    #[inline(never)]
    fn new(
        key: Key,
        settings: Option<Box<Settings>>,
        listed: Listed<'_>,
    ) -> Result<Box<Self>, Error> {
        let Key { protocol, definition, .. } = key;
        let settings = settings.map_or_else(Settings::default, |boxed| *boxed);
        let Settings { limits, upkeep, .. } = settings;
        let sizes = settings.sizes(protocol, listed)?;
        let run = RunState::remote(match protocol.has_ranges() {
            true => Sizes::new(protocol, &sizes)?,
            false => Sizes::fixed(protocol),
        });
        let member = settings.member_of(&protocol.definitions[definition], sizes[definition])?;
        let me = run.sizes.first_of(definition).member(member);
        limits.validate()?;

        let is_open = |&(peer, _): &(ProcessId, _)| run.definition(peer).is_open();
        let (families, peers): (Vec<_>, Vec<_>) =
            plan::neighbours(&run, me).into_iter().partition(is_open);
        let own_family = run.definition(me).is_open().then_some(me);
        let mut open = families.iter().map(|&(family, _)| family).chain(own_family);
        open.try_for_each(|family| plan::check_open_family(&run, family))?;
        let name = Name::new(protocol, definition, member);
        if families.is_empty() && settings.end_of_admission.is_some() {
            let predicate = "talks to no open family, so it has no use for `admit_until`";
            return Err(Error::blame(ErrorKind::Config, name.to_string(), predicate));
        }

        let has_fallible_peer = peers.iter().any(|&(peer, _)| run.definition(peer).may_fail);
        let behind_fallible = has_fallible_peer.then(|| plan::behind_fallible(&run, me));
        let (behind_fallible, turn) = (behind_fallible.unwrap_or_default(), Default::default());
        let fingerprint = protocol.full_fingerprint();
        let own = Me { protocol, fingerprint, name, limits, upkeep, sizes, behind_fallible, turn };
        let own = Arc::new(own);
        let [to_peers, to_families] = [&peers, &families]
            .map(|all| all.iter().map(|&(peer, _)| Route::new(&run, limits, me, peer)).collect());
        let neighbours = peers.iter().map(|&(peer, rooms)| {
            let (definition, member) = run.locate(peer);
            Neighbour::new(&own, Name::new(protocol, definition, member), rooms)
        });
        let families = families.into_iter().map(|(family, rooms)| (run.locate(family).0, rooms));
        let signal = settings.end_of_admission;
        let signal = signal.map(|it| it.into_inner().unwrap_or_else(PoisonError::into_inner));
        let remote = Remote {
            admission: Admission::new(own.clone(), families, signal),
            session: Session::new(own.clone(), neighbours),
            neighbours: peers.iter().map(|&(peer, _)| peer).collect(),
            rest: None,
            deadline: Deadline::start(None),
            symptom: None,
            seat: None,
            run,
            me,
            own,
        };
        let varies = |definition: &Definition| definition.has_range() || definition.is_open();
        let is_fixed = !protocol.definitions.iter().any(varies);
        Ok(Box::new(Self { remote, routes: Routes { to_peers, to_families }, key, is_fixed }))
    }

    /// Keeps it for another run if it can, after one that has ended well.
    pub(super) fn end(mut self: Box<Self>) {
        if self.is_fixed && self.renew().is_some() {
            spares::keep(self);
        }
    }

    fn renew(&mut self) -> Option<()> {
        let Remote { run, session, deadline, rest, symptom, .. } = &mut self.remote;
        session.renew()?;
        self.routes.to_peers.iter_mut().try_for_each(Route::renew)?;
        (*deadline, *rest, *symptom) = (Deadline::start(None), None, None);
        match Arc::get_mut(run) {
            Some(run) if !run.has_races() => run.renew(),
            _ => *run = RunState::remote(run.sizes.clone()),
        }
        Some(())
    }
}

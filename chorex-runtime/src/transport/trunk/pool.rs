//! The trunks that a transport keeps. They retire when it is dropped.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::{Handle, Id};

use super::Trunk;
use super::slots::NumberMap;
use crate::lock::lock;
use crate::transport::Route;
use crate::transport::rendezvous::within;

/// How long other runs wait for the one that is making their trunk. That run may not be polled for
/// a long time, and a listener of the first release answers only when it is ready for that very
/// run.
const TURN_TIMEOUT: Duration = Duration::from_millis(300);

/// The trunks on which a transport calls. `T` tells the copies of a peer apart, and `N` is what the
/// transport notes about them all.
pub(crate) struct Pool<T, N>(Mutex<Groups<T, N>>);

struct Groups<T, N> {
    /// By the runtime and the two processes. A trunk works only while its runtime does.
    all: NumberMap<(Option<Id>, u64), Group<T, N>>,
    /// How many there were after the last clean-up.
    survivors: usize,
}

/// The trunks from one process to the copies of another.
pub(crate) struct Group<T, N> {
    places: Vec<(T, Arc<Place>)>,
    pub(in crate::transport) notes: N,
}

/// Where the trunk to one copy is kept.
#[derive(Default)]
pub(crate) struct Place {
    trunk: Mutex<Option<Arc<Trunk>>>,
    /// Held by the run that is making the trunk, so that a burst of runs makes only one.
    turn: tokio::sync::Mutex<()>,
    /// Whether the copy seems to be from the first release, which has no trunks.
    #[cfg(feature = "tcp")]
    pub(in crate::transport) is_plain: std::sync::atomic::AtomicBool,
}

impl<T, N> Default for Pool<T, N> {
    fn default() -> Self {
        Self(Mutex::new(Groups { all: NumberMap::default(), survivors: 0 }))
    }
}

impl<T: PartialEq, N: Default> Pool<T, N> {
    pub(in crate::transport) fn with_group<R>(
        &self,
        route: &Route,
        act: impl FnOnce(&mut Group<T, N>) -> R,
    ) -> R {
        let runtime = Handle::try_current().ok().map(|runtime| runtime.id());
        let Groups { all, survivors } = &mut *lock(&self.0);
        if all.len() > 2 * *survivors + 16 {
            all.retain(|_, group| group.clean_up());
            *survivors = all.len();
        }
        let empty = || Group { places: Vec::new(), notes: N::default() };
        act(all.entry((runtime, route.key())).or_insert_with(empty))
    }

    pub(in crate::transport) fn place(&self, route: &Route, copy: T) -> Arc<Place> {
        self.with_group(route, |group| {
            if let Some((_, place)) = group.places.iter().find(|(known, _)| *known == copy) {
                return place.clone();
            }
            group.clean_up();
            let place = Arc::<Place>::default();
            group.places.push((copy, place.clone()));
            place
        })
    }
}

impl<T, N> Group<T, N> {
    pub(in crate::transport) fn places(&self) -> &[(T, Arc<Place>)] {
        &self.places
    }

    /// Returns whether a place is left.
    fn clean_up(&mut self) -> bool {
        self.places
            .retain(|(_, place)| Arc::strong_count(place) > 1 || place.fit_trunk().is_some());
        !self.places.is_empty()
    }
}

impl Place {
    pub(in crate::transport) fn trunk(&self) -> Option<Arc<Trunk>> {
        lock(&self.trunk).clone()
    }

    pub(in crate::transport) fn fit_trunk(&self) -> Option<Arc<Trunk>> {
        self.trunk().filter(|trunk| trunk.is_fit())
    }

    /// Waits for the turn to make the trunk, unless there is one.
    pub(in crate::transport) async fn turn(&self) -> Option<tokio::sync::MutexGuard<'_, ()>> {
        if self.fit_trunk().is_some() { None } else { within(TURN_TIMEOUT, self.turn.lock()).await }
    }

    /// Returns the trunk to use from now on, which is another if that was made meanwhile.
    pub(in crate::transport) fn keep(&self, new: Arc<Trunk>) -> Arc<Trunk> {
        let mut kept = lock(&self.trunk);
        if let Some(old) = kept.as_ref().filter(|old| old.is_fit()) {
            new.retire();
            return old.clone();
        }
        kept.replace(new.clone()).inspect(|old| old.retire());
        new
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.trunk().inspect(|trunk| trunk.retire());
    }
}

/// The trunks on which a listener or a server is called.
#[derive(Default)]
pub(crate) struct Accepted(Mutex<AcceptedList>);

#[derive(Default)]
struct AcceptedList {
    trunks: Vec<Weak<Trunk>>,
    is_closed: bool,
}

impl Accepted {
    pub(in crate::transport) fn add(&self, trunk: &Arc<Trunk>) {
        let AcceptedList { trunks, is_closed } = &mut *lock(&self.0);
        if *is_closed {
            return trunk.retire();
        } else if trunks.len() == trunks.capacity() {
            trunks.retain(|trunk| trunk.strong_count() > 0);
            trunks.reserve(trunks.len());
        }
        trunks.push(Arc::downgrade(trunk));
    }

    /// Retires all, also those that are added later.
    pub(in crate::transport) fn close(&self) {
        let closed = AcceptedList { trunks: Vec::new(), is_closed: true };
        let old = std::mem::replace(&mut *lock(&self.0), closed);
        old.trunks.iter().filter_map(Weak::upgrade).for_each(|trunk| trunk.retire());
    }
}

impl Drop for Accepted {
    fn drop(&mut self) {
        self.close();
    }
}

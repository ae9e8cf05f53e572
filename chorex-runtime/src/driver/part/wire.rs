//! Playing a role while the other players are in other programs.
//!
//! The part is a `run_on` of its own, whose connections are tunnels through the outer ones. So no
//! transport knows of parts. Only the outermost connections have heartbeats.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use super::depth::Level;
use super::{HasRole, PeerLost, Place, Played, Player, Ticket, Way};
use crate::driver::future::run;
use crate::driver::process::{Process, Role};
use crate::driver::remote::{Bridge, Remote, Settings};
use crate::error::{Error, ErrorKind};
use crate::link::{Endpoint, Lane};
use crate::lock::lock;
use crate::run::{Failure, Outcome, Whereabouts};
use crate::sizes::Sizes;
use crate::transport::{Connection, Route, Transport};
use crate::wire::{Buffer, Codec, Message, Neighbour, NoPayload, Tunnel};

/// The one codec there is. Generated code is generic over it, as it is for messages.
pub trait WireCodec: Codec<NoPayload> + Sized {
    /// This process's ends of a lane.
    fn lane<M: Message<Self>>(remote: &mut Remote, lane: usize) -> Lane<M>;
}

impl WireCodec for Buffer {
    fn lane<M: Message<Self>>(remote: &mut Remote, lane: usize) -> Lane<M> {
        remote.lane(lane)
    }
}

/// A [`Part`](super::Part) whose messages can all be sent to other programs.
pub trait WirePart<C> {
    /// Makes this process's ends of all lanes.
    fn on_wire(remote: &mut Remote) -> Self;
}

/// A ticket to such a part. Nothing of it travels. Reading one is the place where the bounds that
/// `run_on` has asked for are known, so that is where it learns how to make the lanes.
pub trait WireTicket<C> {
    /// A ticket that has come from another program.
    fn arrived() -> Self;
}

impl<C, L: WirePart<C>> WireTicket<C> for Ticket<L> {
    fn arrived() -> Self {
        Self(Way::Wire(L::on_wire))
    }
}

/// The outer neighbours that play in a part, each with its role and its number in that role.
pub(super) struct Neighbours(Vec<(&'static str, usize, Arc<Neighbour>)>);

impl Neighbours {
    pub(super) fn of(players: &mut [Player]) -> Self {
        let mut all = Vec::new();
        for Player { role, neighbours, .. } in players {
            all.extend(neighbours.drain(..).map(|(member, neighbour)| (*role, member, neighbour)));
        }
        Self(all)
    }
}

struct Tunnels<'a> {
    sizes: &'a Sizes,
    by_role: BTreeMap<String, &'a Arc<Neighbour>>,
    opened: Mutex<Vec<Tunnel>>,
}

impl<'a> Tunnels<'a> {
    fn new(Place { sizes, neighbours, .. }: &'a Place) -> Self {
        let by_role = neighbours.0.iter().filter_map(|(role, member, neighbour)| {
            let definition = &sizes.protocol.definitions[sizes.protocol.position_of(role)?];
            Some((definition.member_name(*member), neighbour))
        });
        Self { sizes, by_role: by_role.collect(), opened: Mutex::default() }
    }
}

impl Transport for Tunnels<'_> {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        let neighbour = self.by_role.get(route.peer()).ok_or(io::ErrorKind::InvalidInput)?;
        route.identify(neighbour.identity());
        let tunnel = Tunnel::open(neighbour);
        lock(&self.opened).push(tunnel.twin());
        Ok(Box::new(tunnel))
    }

    fn replicas(&self, family: &str) -> Option<usize> {
        self.sizes.protocol.position_of(family).map(|family| self.sizes.of(family))
    }
}

/// Boxed, since a module may run itself. That is done out of line, because the future is large and
/// each level of parts keeps its caller's frame on the stack.
#[inline(never)]
pub(super) fn play<L: HasRole<P>, P: Role, A, F: Future<Output = Outcome<T>>, T>(
    process: Process<P, A, F>,
    open: fn(&mut Remote) -> L,
    place: &Place,
) -> Pin<Box<impl Future<Output = Result<Played<T>, Failure>>>> {
    Box::pin(play_unboxed(process, open, place))
}

async fn play_unboxed<L: HasRole<P>, P: Role, A, F: Future<Output = Outcome<T>>, T>(
    mut process: Process<P, A, F>,
    open: fn(&mut Remote) -> L,
    place: &Place,
) -> Result<Played<T>, Failure> {
    let Endpoint { run: outer, owner, peer } = &place.outer;
    process.settings = Some(Box::new(place.settings()));
    // The tunnels close last, once the part has written what it had to say.
    let (tunnels, own_failure, mut _absence) = (Tunnels::new(place), Mutex::new(None), None);
    let connect = |remote: &mut Remote, member| {
        remote.run().nest_in(outer, true);
        let (part, role, cast) = (remote.run().clone(), place.role(), place.cast.clone());
        _absence = Some(outer.note_absence(*owner, Whereabouts { part, role, cast }));
        open(remote).ports(member, &place.sizes)
    };
    let keep = |failure: Failure| {
        if failure.is_symptom() {
            return failure;
        }
        lock(&own_failure).insert(failure).copy()
    };
    let mut part = pin!(run(|options| process.run_remotely(&tunnels, options, connect, keep)));
    let result = poll_fn(|cx| {
        let _level = Level::enter();
        let result = part.as_mut().poll(cx);
        // The outer run tells the others of this, so there is no need to wait until they know.
        if let Some(failure) = lock(&own_failure).take() {
            return Poll::Ready(Err(place.failed(failure)));
        }
        outer.set_waiting(*owner, place.site, *peer);
        result.map(Ok)
    });
    result.await?.map_or_else(|error| place.blame(error).map(Err), |returned| Ok(Ok(returned)))
}

impl Place {
    pub(super) fn is_on_wire(&self) -> bool {
        !self.neighbours.0.is_empty()
    }

    fn settings(&self) -> Settings {
        let limits = self.neighbours.0.first().map(|(.., neighbour)| neighbour.own_limits());
        let is_family = self.sizes.protocol.definitions[self.definition].is_family();
        // Every player has come to the meeting, and the outer run notices one that is lost.
        let limits = limits.unwrap_or_default().connect_timeout(Duration::MAX);
        Settings::of_part(is_family.then_some(self.member), limits)
    }

    /// Makes the error of a part the failure of the process that plays the culprit.
    #[cold]
    fn blame(&self, error: Error) -> Result<PeerLost, Failure> {
        let (Endpoint { run: outer, owner, .. }, part) = (&self.outer, self.sizes.protocol);
        // A player may fail only if there are just two.
        let outlives_peer = outer.definition(self.outer.peer).may_fail;
        let culprit =
            error.process().and_then(|role| Some((role, self.cast.player(outer, part, role)?)));
        let Some((role, player)) = culprit.filter(|(_, player)| player != owner) else {
            // A player that may fail cannot fail the run by blaming the other one.
            return match outlives_peer && error.is_reported() {
                true => Ok(PeerLost(Some(self.broke_off(&error)))),
                false => Err(self.failed(Failure::of_part(error))),
            };
        };
        let predicate = format_args!("failed as `{role}` of `{}`: {error}", part.name);
        let cause = Error::blame(error.kind(), outer.name(player), predicate);
        if !outlives_peer {
            outer.fail(cause.clone());
        }
        Ok(PeerLost(Some(cause)))
    }

    fn broke_off(&self, error: &Error) -> Error {
        let predicate = format_args!("broke off `{}`: {error}", self.sizes.protocol.name);
        Error::blame(ErrorKind::Protocol, self.outer.run.name(self.outer.peer), predicate)
    }
}

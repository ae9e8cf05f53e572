//! `run_with`: a process plays a role of another module, which is then a *part*.
//!
//! Generated code makes an [`Entry`], exchanges [`Ticket`]s with the other players on the outer
//! links, and then plays. The part is a run of its own, with its own links, which each player polls
//! from inside its own future.
//!
//! | File | Job |
//! |---|---|
//! | `casting` | whether the players fit the roles, at compile time |
//! | `players` | who the other players are, and what becomes of one that may fail |
//! | `depth` | the limits on parts inside parts |
//! | `memory` | playing with the others in this program |
//! | `wire` | playing with the others in other programs |

mod casting;
mod depth;
mod memory;
mod players;
#[cfg(feature = "wire")]
mod wire;

use std::sync::{Arc, Mutex};

use smallvec::smallvec;

pub use self::casting::{Casting, Objection};
pub use self::players::{Player, comes, give_up_on, why_gone};
#[cfg(feature = "wire")]
pub use self::wire::{WireCodec, WirePart, WireTicket};
use super::process::{Kind, Process, Role};
use crate::error::Error;
use crate::link::{Describe, Endpoint, Lane};
use crate::protocol::{ProcessId, Protocol, Replicas};
use crate::run::{Cast, Failure, Outcome, RunState};
use crate::sizes::Sizes;

/// All lanes of a module, for when it runs as a part.
pub trait Part {
    /// Makes them in this program.
    fn in_memory(run: &PartRun<'_>) -> Self;
}

/// A [`Part`] that has a role with the ports `P`.
#[diagnostic::on_unimplemented(
    message = "the types of this role's messages are not those that `run_with` was told of",
    label = "state the role's type arguments here",
    note = "a role with generic messages needs them written out, as in `swap::left::<u32>(..)`"
)]
pub trait HasRole<P> {
    /// Takes the ports of one member out of the lanes.
    fn ports(&mut self, member: usize, sizes: &Sizes) -> P;
}

/// The run of a part, while its lanes are made.
#[derive(Debug)]
pub struct PartRun<'a>(&'a Arc<RunState>);

impl PartRun<'_> {
    /// Makes the links of a lane.
    pub fn lane<M: Describe>(&self, lane: usize) -> Lane<M> {
        Lane::in_memory(self.0, lane)
    }
}

/// The message by which the players of a part meet. It says how to get to the lanes `L`.
pub struct Ticket<L>(Way<L>);

enum Way<L> {
    /// Its sender has not been told yet, or is in another program.
    Unknown,
    Memory(Arc<Stage<L>>),
    #[cfg(feature = "wire")]
    Wire(fn(&mut super::Remote) -> L),
}

/// What the players in one program share.
struct Stage<L> {
    run: Arc<RunState>,
    lanes: Mutex<L>,
}

impl<L> Clone for Ticket<L> {
    fn clone(&self) -> Self {
        Self(match &self.0 {
            Way::Unknown => Way::Unknown,
            Way::Memory(stage) => Way::Memory(stage.clone()),
            #[cfg(feature = "wire")]
            Way::Wire(open) => Way::Wire(*open),
        })
    }
}

/// A process on its way into a part.
pub struct Entry<L, P, A, F> {
    process: Process<P, A, F>,
    ticket: Ticket<L>,
    place: Place,
}

/// Where a player stands, in the part and in the outer run.
struct Place {
    /// The outer run and the player. The peer is the first of the other players.
    outer: Endpoint,
    /// A send of the meeting. A process that waits there is never taken for an idle service.
    site: u32,
    sizes: Sizes,
    definition: usize,
    member: usize,
    cast: Cast,
    #[cfg(feature = "wire")]
    neighbours: wire::Neighbours,
}

/// The other player has failed, or must be made to for the given reason.
#[derive(Debug)]
pub struct PeerLost(Option<Error>);

/// How playing ends, unless the player itself fails.
type Played<T> = Result<Option<T>, PeerLost>;

impl<L: Part, P: Role, A, F> Entry<L, P, A, F> {
    /// `leads` says that all others come to this role's player first.
    pub fn new(
        process: Process<P, A, F>,
        players: &mut [Player],
        leads: bool,
        site: u32,
    ) -> Result<Self, Failure> {
        let place = Place::new(P::PROTOCOL, P::DEFINITION, players, site)?;
        let mut way = Way::Unknown;
        if leads && place.member == 0 && !place.is_on_wire() {
            let run = place.outer.run.inside(place.sizes.clone());
            #[cfg(feature = "simulation")]
            run.simulate_as_part(&place.outer.run, &place.cast);
            let lanes = Mutex::new(L::in_memory(&PartRun(&run)));
            way = Way::Memory(Arc::new(Stage { run, lanes }));
        }
        Ok(Self { process, ticket: Ticket(way), place })
    }

    /// What to send to another player.
    pub fn ticket(&self) -> Ticket<L> {
        self.ticket.clone()
    }

    /// Takes in what other players have sent.
    pub fn take(&mut self, tickets: impl IntoIterator<Item = Ticket<L>>) {
        let mut known = tickets.into_iter().filter(|ticket| !matches!(ticket.0, Way::Unknown));
        known.next().into_iter().for_each(|ticket| self.ticket = ticket);
    }

    /// Plays the role, with another player that may fail.
    pub async fn try_play<T>(
        self,
    ) -> Result<Result<<P::Kind as Kind>::Output<T>, PeerLost>, Failure>
    where
        L: HasRole<P>,
        F: Future<Output = Outcome<T>>,
    {
        let Self { process, ticket, place } = self;
        let played = match ticket.0 {
            Way::Memory(stage) => memory::Playing::start(process, stage, &place).await,
            #[cfg(feature = "wire")]
            Way::Wire(open) => wire::play(process, open, &place).await,
            Way::Unknown => unreachable!("the meeting brings the leader's ticket to every player"),
        };
        let output = |returned| P::Kind::output(returned).expect("only a service is left waiting");
        Ok(played?.map(output))
    }

    /// Plays the role.
    pub async fn play<T>(self) -> Result<<P::Kind as Kind>::Output<T>, Failure>
    where
        L: HasRole<P>,
        F: Future<Output = Outcome<T>>,
    {
        match self.try_play().await? {
            Ok(output) => Ok(output),
            // The failure of that player stops the outer run, which then drops this future.
            Err(PeerLost(_)) => std::future::pending().await,
        }
    }
}

impl Place {
    fn new(
        part: &'static Protocol,
        definition: usize,
        players: &mut [Player],
        site: u32,
    ) -> Result<Self, Failure> {
        let outer = players[0].endpoint.clone();
        let (run, owner) = (&outer.run, outer.owner);
        depth::check(run, part).map_err(Failure::of_part)?;
        let is_family = part.definitions[definition].replicas != Replicas::Single;
        let (own_family, member) = if is_family { run.locate(owner) } else { (0, 0) };
        let own = if is_family { run.sizes.first_of(own_family) } else { owner };
        let mut cast = Cast(smallvec![own; part.definitions.len()]);
        for player in &*players {
            let role = part.position_of(player.role).expect("rustc has checked the casting");
            cast.0[role] = player.endpoint.peer;
        }
        let sizes = match part.has_ranges() {
            false => Sizes::fixed(part),
            true => {
                let size = |&first: &ProcessId| run.sizes.of(run.locate(first).0);
                let sizes = Vec::from_iter(cast.0.iter().map(size));
                Sizes::new(part, &sizes).map_err(Failure::of_part)?
            }
        };
        Ok(Self {
            #[cfg(feature = "wire")]
            neighbours: wire::Neighbours::of(players),
            outer,
            site,
            sizes,
            definition,
            member,
            cast,
        })
    }

    /// The player's id in the run of the part.
    fn role(&self) -> ProcessId {
        self.sizes.first_of(self.definition).member(self.member)
    }

    fn role_name(&self) -> String {
        self.sizes.protocol.definitions[self.definition].member_name(self.member)
    }

    /// `failure` as that of the player.
    #[cold]
    fn failed(&self, failure: Failure) -> Failure {
        failure.in_role(|| format!(" as `{}` of `{}`", self.role_name(), self.sizes.protocol.name))
    }

    #[cfg(not(feature = "wire"))]
    fn is_on_wire(&self) -> bool {
        false
    }
}

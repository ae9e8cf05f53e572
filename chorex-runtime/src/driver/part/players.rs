//! The other players of a part, as the outer links show them.
//!
//! If the other player may fail, the check takes it that `run_with` gives an error only once that
//! player has failed and has left no message. The functions here wait until that is so.

use std::future::poll_fn;
use std::task::Poll;

use super::PeerLost;
use crate::error::{Error, ErrorKind};
use crate::family::Family;
use crate::link::{Blocked, Endpoint, Receiver, Sender, Senders, Standing};
use crate::run::Ending;

/// Who plays a role.
pub struct Player {
    pub(super) role: &'static str,
    /// Its peer is the player, or the first member of the family.
    pub(super) endpoint: Endpoint,
    /// Each member with its number, if they are in other programs.
    #[cfg(feature = "wire")]
    pub(super) neighbours: Vec<(usize, std::sync::Arc<crate::wire::Neighbour>)>,
}

impl Player {
    /// One process.
    pub fn one<M>(role: &'static str, sender: &Sender<M>) -> Self {
        Self {
            role,
            endpoint: sender.endpoint.clone(),
            #[cfg(feature = "wire")]
            neighbours: Vec::from_iter(sender.neighbour().map(|neighbour| (0, neighbour))),
        }
    }

    /// A family whose size is fixed.
    pub fn all<M>(role: &'static str, senders: &Senders<M>) -> Self {
        #[cfg(feature = "wire")]
        let neighbour = |member: usize| Some((member, senders[member].neighbour()?));
        Self {
            role,
            endpoint: senders.to_first_member(),
            #[cfg(feature = "wire")]
            neighbours: senders.others().map_while(neighbour).collect(),
        }
    }

    /// A family whose size the run has chosen.
    pub fn family<Out, In>(role: &'static str, family: &Family<Out, In>) -> Self {
        Self::all(role, &family.senders)
    }
}

/// Waits for a player that may fail. Yields true if its ticket is there, and false if it has ended.
pub fn comes<M>(
    receiver: &mut Receiver<M>,
    site: u32,
    is_ticket: fn(&M) -> bool,
) -> impl Future<Output = bool> {
    poll_fn(move |_| {
        let blocked = match receiver.standing() {
            Standing::Message => return Poll::Ready(!receiver.reject_unless(is_ticket)),
            Standing::Ended(Ending::Returned | Ending::Failed) => return Poll::Ready(false),
            Standing::Ended(Ending::LeftWaiting) => Blocked::ForEver,
            Standing::Silent => Blocked::ForNow,
        };
        receiver.endpoint.wait(site, blocked);
        Poll::Pending
    })
}

/// Sees to it that a player whose part has broken off ends, and leaves no message.
#[cfg_attr(not(feature = "wire"), expect(unused_variables))]
pub fn give_up_on<M>(receiver: &mut Receiver<M>, PeerLost(cause): PeerLost) {
    #[cfg(feature = "wire")]
    cause.into_iter().for_each(|cause| receiver.give_up(cause));
}

/// The error for a player that has `ended`. Only one that breaks the protocol has returned.
pub fn why_gone<M>(ended: Result<(), Error>, receiver: &Receiver<M>) -> Error {
    let Endpoint { run, peer, .. } = &receiver.endpoint;
    let predicate = "ended without playing its part";
    ended.err().unwrap_or_else(|| Error::blame(ErrorKind::Protocol, run.name(*peer), predicate))
}

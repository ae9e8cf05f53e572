//! Where the members that were admitted to an open family wait for the process to see them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::codec::{Buffer, Message};
use super::ends::{WireReceiver, WireSender};
use super::neighbour::Neighbour;
use crate::lock::lock;

/// The driver puts members in between two polls of the process, so joining is atomic.
#[derive(Debug, Default)]
pub(crate) struct Door(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// In the order of their indices.
    joined: VecDeque<(usize, Arc<Neighbour>)>,
    is_shut: bool,
}

impl Door {
    pub(crate) fn add(&self, index: usize, member: Arc<Neighbour>) {
        lock(&self.0).joined.push_back((index, member));
    }

    /// The members that have joined since the last call, and whether more may.
    pub(crate) fn take_joined(&self) -> (VecDeque<(usize, Arc<Neighbour>)>, bool) {
        let mut state = lock(&self.0);
        (std::mem::take(&mut state.joined), !state.is_shut)
    }

    /// Closes admission.
    pub(crate) fn shut(&self) {
        lock(&self.0).is_shut = true;
    }

    /// Closes admission, and the link from each member that the process has not seen.
    pub(crate) fn turn_away(&self) {
        self.shut();
        lock(&self.0).joined.iter().for_each(|(_, member)| member.inbox.close());
    }

    pub(crate) fn is_shut(&self) -> bool {
        lock(&self.0).is_shut
    }
}

/// Makes the ends of a lane for the members that come through a door. It keeps the bounds that
/// messages need out of the code that takes them.
pub(crate) struct WireEntrance<M> {
    pub(crate) door: Arc<Door>,
    pub(crate) sender: fn(Arc<Neighbour>) -> WireSender<M>,
    pub(crate) receiver: fn(Arc<Neighbour>) -> WireReceiver<M>,
}

impl<M> Clone for WireEntrance<M> {
    fn clone(&self) -> Self {
        Self { door: self.door.clone(), ..*self }
    }
}

impl<M: Message<Buffer>> WireEntrance<M> {
    pub(crate) fn new(door: Arc<Door>) -> Self {
        Self { door, sender: WireSender::new, receiver: WireReceiver::new }
    }
}

//! Counts the data that has been sent and not read, for one trunk or stream, and for all that go to
//! the same client.
//!
//! A NATS server slows down every publisher to a client for which it holds 32 MiB, and with it all
//! other runs on the publisher's connection. So once much data for one client is unread, packets
//! to it get shorter. Their number has to stay, since a peer reports only every eighth as read.

use std::collections::btree_map::{BTreeMap, Entry};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use async_nats::Client;

use crate::lock::lock;

/// How many data packets may be unread.
pub(super) const WINDOW: u64 = 16;
const MIB: usize = 1 << 20;

/// The unread bytes for each client. They add up at the server, whichever client here sent them.
static UNREAD: Mutex<BTreeMap<ClientId, Arc<AtomicUsize>>> = Mutex::new(BTreeMap::new());

/// Tells NATS connections apart. All peers that give none count as one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ClientId(pub(super) [u8; 8]);

impl ClientId {
    pub(super) fn of(client: &Client) -> Self {
        let (info, mut hasher) = (client.server_info(), DefaultHasher::new());
        (info.server_id, info.client_id).hash(&mut hasher);
        Self(hasher.finish().to_le_bytes())
    }

    /// From what follows the header of a packet.
    pub(super) fn read(data: &[u8]) -> Self {
        data.first_chunk().copied().map(Self).unwrap_or_default()
    }
}

pub(super) struct Window {
    peer: ClientId,
    unread_bytes: Arc<AtomicUsize>,
    /// The length of each unread packet, by its number.
    lengths: [usize; WINDOW as usize],
    sent: u64,
    delivered: u64,
}

impl Window {
    pub(super) fn new(peer: ClientId) -> Self {
        let unread_bytes = lock(&UNREAD).entry(peer).or_default().clone();
        Self { peer, unread_bytes, lengths: Default::default(), sent: 0, delivered: 0 }
    }

    pub(super) fn sent(&self) -> u64 {
        self.sent
    }

    pub(super) fn is_full(&self) -> bool {
        self.sent - self.delivered == WINDOW
    }

    /// The most data for the next packet.
    pub(super) fn room(&self) -> usize {
        match self.unread_bytes.load(Relaxed) / MIB {
            0..8 => 32 * 1024,
            8..12 => 1024,
            _ => 64,
        }
    }

    pub(super) fn add(&mut self, length: usize) {
        self.lengths[(self.sent % WINDOW) as usize] = length;
        self.unread_bytes.fetch_add(length, Relaxed);
        self.sent += 1;
    }

    /// The peer says that it has read this many packets.
    pub(super) fn deliver(&mut self, read: u64) {
        while self.delivered < read.min(self.sent) {
            self.unread_bytes.fetch_sub(self.lengths[(self.delivered % WINDOW) as usize], Relaxed);
            self.delivered += 1;
        }
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        self.deliver(self.sent);
        let mut all = lock(&UNREAD);
        // Released under the lock, so that the last window sees that it is the last.
        drop(std::mem::take(&mut self.unread_bytes));
        if let Entry::Occupied(entry) = all.entry(self.peer)
            && Arc::strong_count(entry.get()) == 1
        {
            entry.remove();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_client_gets_little_and_others_lose_nothing() {
        let (stalled, healthy) = (ClientId(*b"stalled!"), ClientId(*b"healthy!"));
        let mut windows = Vec::from_iter((0..10_000).map(|_| Window::new(stalled)));
        for window in &mut windows {
            while !window.is_full() {
                window.add(window.room());
            }
        }
        assert!(windows[0].unread_bytes.load(Relaxed) < 24 * MIB);
        assert_eq!(Window::new(healthy).room(), 32 * 1024);
        windows.truncate(1);
        assert_eq!(windows[0].room(), 32 * 1024);
        drop(windows);
        assert!(!lock(&UNREAD).contains_key(&stalled));
    }
}

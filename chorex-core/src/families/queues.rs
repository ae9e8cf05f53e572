//! The contents of links, each numbered once.
//!
//! A queue is either known message by message, or *long*: then only its oldest and its newest
//! message are known, and that each message between them may follow the one before it.

use super::table::{NONE, Table, entry};
use crate::graph::reachable;

/// The id of the empty queue.
pub(super) const EMPTY: u32 = 0;
/// Starts the row of a long queue.
const LONG: u32 = NONE;

/// For each message, those that have been seen straight behind it.
pub(super) type Followers = Vec<Vec<u32>>;

pub(super) struct Queues {
    rows: Table,
    /// What long queues are made of. It stays the same while these queues are in use.
    assumed: Followers,
    seen: Followers,
    has_long: bool,
    /// For each queue, what may be left of it once its oldest message is taken.
    rests: Vec<Option<Vec<u32>>>,
    /// For each message, whether each may come at some time after it.
    later: Vec<Option<Vec<bool>>>,
}

impl Queues {
    pub fn new(assumed: Followers) -> Self {
        let mut rows = Table::default();
        rows.intern(&[]);
        let (has_long, rests, later) = Default::default();
        Self { rows, seen: assumed.clone(), assumed, has_long, rests, later }
    }

    pub fn seen(&self) -> &Followers {
        &self.seen
    }

    /// Whether the long queues covered every order of messages that came up.
    pub fn is_complete(&self) -> bool {
        !self.has_long || self.seen == self.assumed
    }

    /// How many messages `queue` has, or `usize::MAX` if it is long.
    #[inline(always)]
    pub fn len(&self, queue: u32) -> usize {
        match self.rows.row(queue) {
            [LONG, ..] => usize::MAX,
            row => row.len(),
        }
    }

    #[inline(always)]
    pub fn oldest(&self, queue: u32) -> Option<u32> {
        match *self.rows.row(queue) {
            [LONG, oldest, _] | [oldest, ..] => Some(oldest),
            [] => None,
        }
    }

    /// Notes that `message` is ready to go behind `queue`.
    pub fn note(&mut self, queue: u32, message: u32) {
        if let [.., newest] = *self.rows.row(queue)
            && !self.seen[newest as usize].contains(&message)
        {
            self.seen[newest as usize].push(message);
        }
    }

    /// Adds `message` to `queue`, which becomes long if it has `known` messages already.
    pub fn push(&mut self, queue: u32, message: u32, known: usize) -> u32 {
        match self.oldest(queue) {
            None => self.rows.intern(&[message]),
            Some(oldest) if self.len(queue) >= known => {
                self.has_long = true;
                self.rows.intern(&[LONG, oldest, message])
            }
            Some(_) => self.rows.intern(&[self.rows.row(queue), &[message]].concat()),
        }
    }

    /// What may be left of `queue`, which is not empty, once its oldest message is taken.
    pub fn rests(&mut self, queue: u32) -> &[u32] {
        if entry(&mut self.rests, queue, None).is_none() {
            let rows = match *self.rows.row(queue) {
                [LONG, oldest, newest] => self.shorter(oldest, newest),
                ref row => vec![row[1..].to_vec()],
            };
            let rests = rows.iter().map(|row| self.rows.intern(row)).collect();
            self.rests[queue as usize] = Some(rests);
        }
        self.rests.as_slice()[queue as usize].as_deref().unwrap_or_default()
    }

    fn shorter(&mut self, oldest: u32, newest: u32) -> Vec<Vec<u32>> {
        let mut rows = Vec::new();
        for &second in &self.assumed[oldest as usize] {
            if second == newest {
                rows.push(vec![newest]);
            }
            let followers =
                |message: usize| self.assumed[message].iter().map(|&next| next as usize);
            let later = entry(&mut self.later, second, None)
                .get_or_insert_with(|| reachable(self.assumed.len(), second as usize, followers));
            if later[newest as usize] {
                rows.push(vec![LONG, second, newest]);
            }
        }
        rows
    }
}

//! Numbers the distinct rows of words that it is given.

use crate::graph::IdTable;

/// No id.
pub(super) const NONE: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Table {
    rows: Vec<Box<[u32]>>,
    ids: IdTable,
}

impl Table {
    #[inline(always)]
    pub fn row(&self, id: u32) -> &[u32] {
        &self.rows.as_slice()[id as usize]
    }

    /// The id of `row`. Ids count up from 0.
    pub fn intern(&mut self, row: &[u32]) -> u32 {
        let (mut hash, mut rest) = (0_u64, row);
        while let [word, later @ ..] = rest {
            hash = (hash ^ (hash >> 29) ^ (*word as u64 + 1)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            rest = later;
        }
        let rows = self.rows.as_slice();
        let id = *self.ids.entry(hash, rows.len(), |id| *rows[id] == *row);
        if id as usize == rows.len() {
            self.rows.push(row.into());
        }
        id
    }
}

/// The entry for `id` in a list that grows on demand, and is filled with `blank`.
#[inline(always)]
pub(super) fn entry<T: Clone>(list: &mut Vec<T>, id: u32, blank: T) -> &mut T {
    if list.len() <= id as usize {
        list.resize(id as usize + 1, blank);
    }
    &mut list.as_mut_slice()[id as usize]
}

//! A hash table of ids, whose keys stay in the arrays that the ids point into.
//!
//! A `HashMap` would hold a second copy of every key, and is slow in the unoptimised build that
//! macros get.

const VACANT: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Slot {
    hash: u32,
    id: u32,
}

/// Open addressing with linear probing, at most half full.
#[derive(Clone, Debug, Default)]
pub(crate) struct IdTable {
    slots: Box<[Slot]>,
    len: usize,
    /// For each anchor, the id of the first key that had it.
    anchored: Vec<u32>,
}

impl IdTable {
    /// The id whose key has this `hash` and passes `is_key`. If there is none, `fresh` becomes it.
    #[inline]
    pub fn entry(
        &mut self,
        hash: u64,
        fresh: usize,
        is_key: impl FnMut(usize) -> bool,
    ) -> &mut u32 {
        if 2 * self.len >= self.slots.len() {
            self.grow();
        }
        let hash = fold(hash);
        let index = self.probe(hash, is_key);
        let slot = &mut self.slots[index];
        if slot.id == VACANT {
            *slot = Slot { hash, id: narrow(fresh) };
            self.len += 1;
        }
        &mut slot.id
    }

    /// As [`Self::entry`], with a shortcut. The `anchor` is a small number computed from the key,
    /// such as the greatest id in it. The first key with each anchor is kept in a plain array, so
    /// it needs no hash and no cache miss. Only later keys with that anchor go into the table.
    #[inline]
    pub fn anchored_entry(
        &mut self,
        anchor: usize,
        hash: impl FnOnce() -> u64,
        fresh: usize,
        mut is_key: impl FnMut(usize) -> bool,
    ) -> &mut u32 {
        while self.anchored.len() <= anchor {
            self.anchored.push(VACANT);
        }
        let first = self.anchored.as_slice()[anchor];
        if first != VACANT && !is_key(first as usize) {
            return self.entry(hash(), fresh, is_key);
        }
        let slot = &mut self.anchored.as_mut_slice()[anchor];
        if first == VACANT {
            *slot = narrow(fresh);
        }
        slot
    }

    #[inline(always)]
    fn probe(&self, hash: u32, mut is_key: impl FnMut(usize) -> bool) -> usize {
        let slots = &*self.slots;
        let mask = slots.len() - 1;
        let mut index = hash as usize & mask;
        while slots[index].id != VACANT
            && !(slots[index].hash == hash && is_key(slots[index].id as usize))
        {
            index = (index + 1) & mask;
        }
        index
    }

    fn grow(&mut self) {
        let larger = vec![Slot { hash: 0, id: VACANT }; (2 * self.slots.len()).max(16)];
        for slot in std::mem::replace(&mut self.slots, larger.into()) {
            if slot.id != VACANT {
                let index = self.probe(slot.hash, |_| false);
                self.slots[index] = slot;
            }
        }
    }
}

#[inline(always)]
fn narrow(id: usize) -> u32 {
    assert!(id < VACANT as usize, "ids have 32 bits");
    id as u32
}

/// Spreads every bit of `hash` over the bits that choose a slot.
#[inline(always)]
fn fold(hash: u64) -> u32 {
    ((hash ^ (hash >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}

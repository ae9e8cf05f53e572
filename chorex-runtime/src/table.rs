//! An array that any thread can extend through a shared reference.

use std::ops::Index;
use std::sync::OnceLock;

/// The length of the first block that is added. Each later one is twice as long as the last.
const SHORTEST_BLOCK: usize = 16;
/// Enough for any `u32`.
const BLOCKS: usize = 29;

type Blocks<T> = [OnceLock<Box<[T]>>; BLOCKS];

/// Has a default entry at every index. Entries are allocated in blocks when first used, and never
/// move.
#[derive(Debug, Default)]
pub(crate) struct Table<T> {
    initial: Box<[T]>,
    added: OnceLock<Box<Blocks<T>>>,
}

fn defaults<T: Default>(count: usize) -> Box<[T]> {
    (0..count).map(|_| T::default()).collect()
}

impl<T: Default> Table<T> {
    pub(crate) fn with_len(len: usize) -> Self {
        Self { initial: defaults(len), added: OnceLock::new() }
    }

    /// The entry at `index`, unless it was never allocated.
    #[inline]
    pub(crate) fn peek(&self, index: usize) -> Option<&T> {
        self.initial.get(index).or_else(|| {
            let blocks = self.added.get()?;
            let (block, offset) = self.locate(index);
            Some(&blocks[block].get()?[offset])
        })
    }

    #[inline]
    fn locate(&self, index: usize) -> (usize, usize) {
        let shifted = index - self.initial.len() + SHORTEST_BLOCK;
        let block = (shifted / SHORTEST_BLOCK).ilog2() as usize;
        (block, shifted - (SHORTEST_BLOCK << block))
    }

    #[cold]
    fn allocate(&self, index: usize) -> &T {
        let (block, offset) = self.locate(index);
        let blocks = self.added.get_or_init(|| Box::new([const { OnceLock::new() }; BLOCKS]));
        &blocks[block].get_or_init(|| defaults(SHORTEST_BLOCK << block))[offset]
    }
}

impl<T: Default> Index<usize> for Table<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        self.peek(index).unwrap_or_else(|| self.allocate(index))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn each_index_has_an_entry_of_its_own() {
        for len in [0, 1, 16, 100] {
            let table = Table::<Cell<usize>>::with_len(len);
            assert!(table.peek(len).is_none());
            (0..3_000).for_each(|index| table[index].set(index));
            assert!((0..3_000).all(|index| table.peek(index).map(Cell::get) == Some(index)));
            assert!(table.peek(u32::MAX as usize).is_none());
        }
    }
}

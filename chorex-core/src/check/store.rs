//! An array of integers whose every version can be named, compared and restored.
//!
//! The array is the leaves of a tree whose nodes are interned. A version is the id of its root,
//! so equality is exact, and costs follow what changed rather than the length of the array.

use crate::graph::IdTable;
use crate::ids::id;

id! {
    /// One version of the array. Equal contents have equal ids, and ids are dense.
    pub(crate) Snapshot
}

const FANOUT: usize = 8;
type Block = [u32; FANOUT];

/// Ids count up, so the greatest is the one most likely to be in no other block.
fn newest(block: &Block) -> usize {
    let (mut newest, mut index) = (0, 0);
    while index < FANOUT {
        newest = if block[index] > newest { block[index] } else { newest };
        index += 1;
    }
    newest as usize
}

fn hash(block: &Block) -> u64 {
    let (mut hash, mut index) = (0u64, 0);
    while index < FANOUT {
        hash = (hash ^ (hash >> 29) ^ block[index] as u64).wrapping_mul(0xF135_7AEA_2E62_A9C5);
        index += 1;
    }
    hash
}

#[derive(Clone, Debug)]
pub(super) struct Store {
    /// The array, then the ids of its blocks, then those of their blocks, up to a single block.
    levels: Vec<Level>,
    root: Snapshot,
    blocks: Vec<Block>,
    /// The ids of the array's own blocks, and of the blocks of blocks.
    block_ids: [IdTable; 2],
}

#[derive(Clone, Debug)]
struct Level {
    blocks: Vec<Block>,
    is_stale: Vec<bool>,
    stale: Vec<usize>,
}

impl Level {
    fn set(&mut self, slot: usize, value: u32) {
        let block = slot / FANOUT;
        self.blocks[block][slot % FANOUT] = value;
        if !self.is_stale[block] {
            self.is_stale[block] = true;
            self.stale.push(block);
        }
    }
}

impl Store {
    /// An array of `len` zeros.
    pub fn new(mut len: usize) -> Self {
        let mut levels = Vec::new();
        while levels.is_empty() || len > 1 {
            len = len.div_ceil(FANOUT).max(1);
            let (blocks, is_stale) = (vec![[0; FANOUT]; len], vec![false; len]);
            levels.push(Level { blocks, is_stale, stale: Vec::new() });
        }
        // Block 0 is all zeros, so it also stands for a subtree of zeros at any level.
        let mut zeros = IdTable::default();
        zeros.anchored_entry(0, || hash(&[0; FANOUT]), 0, |_| false);
        let block_ids = [zeros.clone(), zeros];
        Self { levels, root: Snapshot(0), blocks: vec![[0; FANOUT]], block_ids }
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    pub fn set(&mut self, slot: usize, value: u32) {
        self.levels[0].set(slot, value);
    }

    pub fn snapshot(&mut self) -> Snapshot {
        for height in 0..self.levels.len() {
            while let Some(index) = self.levels[height].stale.pop() {
                self.levels[height].is_stale[index] = false;
                let block = self.levels[height].blocks[index];
                let (ids, blocks) = (&mut self.block_ids[usize::from(height > 0)], &self.blocks);
                let id = *ids.anchored_entry(
                    newest(&block),
                    || hash(&block),
                    blocks.len(),
                    |id| blocks[id] == block,
                );
                if id as usize == self.blocks.len() {
                    self.blocks.push(block);
                }
                match self.levels.get_mut(height + 1) {
                    Some(parent) => parent.set(index, id),
                    None => self.root = Snapshot::new(id as usize),
                }
            }
        }
        self.root
    }

    /// Goes back to `version`, and lists each slot that changes with its new value.
    pub fn restore(&mut self, version: Snapshot, changes: &mut Vec<(usize, u32)>) {
        if self.snapshot() != version {
            self.root = version;
            self.restore_block(self.levels.len() - 1, 0, version.0, changes);
        }
    }

    fn restore_block(
        &mut self,
        height: usize,
        index: usize,
        id: u32,
        changes: &mut Vec<(usize, u32)>,
    ) {
        let new = self.blocks[id as usize];
        let old = std::mem::replace(&mut self.levels[height].blocks[index], new);
        for child in 0..FANOUT {
            if old[child] == new[child] {
                continue;
            }
            let slot = index * FANOUT + child;
            match height {
                0 => changes.push((slot, new[child])),
                _ => self.restore_block(height - 1, slot, new[child], changes),
            }
        }
    }
}

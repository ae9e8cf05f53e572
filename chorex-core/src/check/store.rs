//! An array of integers whose every version can be named, compared and restored.
//!
//! The array is cut into blocks of eight. Each block is interned, so equal blocks have one id. The
//! ids form a shorter array, which is treated the same way, until one id is left: the snapshot.
//!
//! ```text
//! level 1            [ 1 2 0 0 0 0 0 0 ]           -> id 3, the snapshot
//! level 0   [ 5 5 0 0 0 0 0 0 ] [ 7 0 0 0 0 0 0 0 ]  -> ids 1 and 2
//! ```
//!
//! So two versions are equal exactly when their snapshots are. Naming or restoring a version
//! touches only the blocks that differ, however long the array is.

use crate::graph::IdTable;
use crate::ids::id;

id! {
    /// One version of the array. Equal contents have equal ids, and ids are dense.
    pub(crate) Snapshot
}

const FANOUT: usize = 8;
type Block = [u32; FANOUT];

/// The work of interning one block, in the units of `Machine::work`.
const WORK_PER_BLOCK: usize = 3;

/// The anchor of a block in an [`IdTable`]. Ids count up, so few blocks share their greatest.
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
    levels: Box<[Level]>,
    root: Snapshot,
    blocks: Vec<Block>,
    /// The ids of the array's own blocks, and of the blocks of blocks.
    block_ids: [IdTable; 2],
    pub work: usize,
}

#[derive(Clone, Debug)]
struct Level {
    blocks: Box<[Block]>,
    /// Whether each block has changed since it was last interned, and a list of those that have.
    is_stale: Box<[bool]>,
    stale: Vec<usize>,
}

impl Level {
    #[inline(always)]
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
            let (blocks, is_stale) = (vec![[0; FANOUT]; len].into(), vec![false; len].into());
            levels.push(Level { blocks, is_stale, stale: Vec::new() });
        }
        // Block 0 is all zeros, so it also stands for a subtree of zeros at any level.
        let mut zeros = IdTable::default();
        zeros.anchored_entry(0, || hash(&[0; FANOUT]), 0, |_| false);
        let block_ids = [zeros.clone(), zeros];
        let (levels, blocks) = (levels.into(), vec![[0; FANOUT]]);
        Self { levels, root: Snapshot(0), blocks, block_ids, work: 0 }
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    #[inline(always)]
    pub fn set(&mut self, slot: usize, value: u32) {
        self.levels[0].set(slot, value);
    }

    pub fn snapshot(&mut self) -> Snapshot {
        let mut height = 0;
        while height < self.levels.len() {
            while let Some(index) = self.levels[height].stale.pop() {
                self.levels[height].is_stale[index] = false;
                let id = self.intern(self.levels[height].blocks[index], height);
                if height + 1 < self.levels.len() {
                    self.levels[height + 1].set(index, id);
                } else {
                    self.root = Snapshot::new(id as usize);
                }
            }
            height += 1;
        }
        self.root
    }

    #[inline(always)]
    fn intern(&mut self, block: Block, height: usize) -> u32 {
        self.work += WORK_PER_BLOCK;
        let (ids, blocks) = (&mut self.block_ids[(height > 0) as usize], self.blocks.as_slice());
        let is_block = |id: usize| blocks[id] == block;
        let id = *ids.anchored_entry(newest(&block), || hash(&block), blocks.len(), is_block);
        if id as usize == blocks.len() {
            self.blocks.push(block);
        }
        id
    }

    /// Goes back to `version`, and lists each slot that changes with its new value.
    pub fn restore(&mut self, version: Snapshot, changes: &mut Vec<(usize, u32)>) {
        if self.snapshot().0 != version.0 {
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
        self.work += 1;
        let new = self.blocks.as_slice()[id as usize];
        let old = std::mem::replace(&mut self.levels[height].blocks[index], new);
        let mut child = 0;
        while child < FANOUT {
            let slot = index * FANOUT + child;
            match height {
                _ if old[child] == new[child] => {}
                0 => changes.push((slot, new[child])),
                _ => self.restore_block(height - 1, slot, new[child], changes),
            }
            child += 1;
        }
    }
}

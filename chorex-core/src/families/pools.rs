//! Sets of cells, each numbered once and closed under the members' own moves.
//!
//! Most cores share their pool with many others, so every result here is remembered.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cores::{Change, Rules};
use super::reason::Refusal;
use super::table::{Table, entry};

/// The id of the empty pool, and of the change that changes nothing.
pub(super) const NOTHING: u32 = 0;
/// Handling this many cells costs as much as one state.
const CELLS_PER_STATE: usize = 4;

pub(super) struct Pools {
    /// A bit for each cell. No row ends in a zero.
    sets: Table,
    cells: Vec<Option<Rc<[u32]>>>,
    changes: Vec<Change>,
    change_ids: FxHashMap<Change, u32>,
    closures: Vec<Option<u32>>,
    unions: Memo,
    images: Memo,
}

/// The results of a function of two ids.
#[derive(Default)]
struct Memo {
    arguments: Table,
    results: Vec<Option<u32>>,
}

impl Memo {
    fn result(&mut self, arguments: [u32; 2]) -> &mut Option<u32> {
        entry(&mut self.results, self.arguments.intern(&arguments), None)
    }
}

impl Pools {
    pub fn new() -> Self {
        let mut sets = Table::default();
        sets.intern(&[]);
        Self {
            sets,
            cells: Vec::new(),
            changes: vec![Change::default()],
            change_ids: FxHashMap::default(),
            closures: Vec::new(),
            unions: Memo::default(),
            images: Memo::default(),
        }
    }

    #[inline(always)]
    fn contains(&self, pool: u32, cell: u32) -> bool {
        let (words, index) = (self.sets.row(pool), cell as usize / 32);
        index < words.len() && words[index] >> (cell % 32) & 1 != 0
    }

    pub fn cells(&mut self, pool: u32) -> Rc<[u32]> {
        let list = || {
            let mut cells = Vec::new();
            for (index, mut word) in self.sets.row(pool).iter().copied().enumerate() {
                while word != 0 {
                    cells.push(32 * index as u32 + word.trailing_zeros());
                    word &= word - 1;
                }
            }
            cells.into()
        };
        entry(&mut self.cells, pool, None).get_or_insert_with(list).clone()
    }

    pub fn change_id(&mut self, change: Change) -> u32 {
        if change == Change::default() {
            return NOTHING;
        }
        *self.change_ids.entry(change).or_insert_with(|| {
            self.changes.push(change);
            self.changes.len() as u32 - 1
        })
    }

    /// `pool` with `cell` added.
    pub fn with(&mut self, rules: &mut Rules, pool: u32, cell: u32) -> Result<u32, Refusal> {
        if self.contains(pool, cell) {
            return Ok(pool);
        }
        let closure = match *entry(&mut self.closures, cell, None) {
            Some(closure) => closure,
            None => self.closure(rules, vec![cell])?,
        };
        self.closures[cell as usize] = Some(closure);
        self.union(rules, pool, closure)
    }

    pub fn union(&mut self, rules: &mut Rules, first: u32, second: u32) -> Result<u32, Refusal> {
        if first == second || second == NOTHING {
            return Ok(first);
        } else if first == NOTHING {
            return Ok(second);
        }
        let result = self.unions.result([first, second]);
        if let Some(known) = *result {
            return Ok(known);
        }
        let (one, other) = (self.sets.row(first), self.sets.row(second));
        let (longer, shorter) = if one.len() < other.len() { (other, one) } else { (one, other) };
        let (mut words, mut index): (Box<[u32]>, _) = (longer.into(), 0);
        while index < shorter.len() {
            words[index] |= shorter[index];
            index += 1;
        }
        rules.spend(words.len() / 16)?;
        Ok(*result.insert(self.sets.intern(&words)))
    }

    /// The cells of `pool` that are not in `part`. They are not closed under any moves.
    pub fn difference(&mut self, pool: u32, part: u32) -> u32 {
        if part == NOTHING {
            return pool;
        }
        let mut words = self.sets.row(pool).to_vec();
        words.iter_mut().zip(self.sets.row(part)).for_each(|(word, known)| *word &= !known);
        while words.pop_if(|word| *word == 0).is_some() {}
        self.sets.intern(&words)
    }

    /// What the change with the id `change` makes of `pool`.
    pub fn image(&mut self, rules: &mut Rules, pool: u32, change: u32) -> Result<u32, Refusal> {
        if let Some(known) = *self.images.result([pool, change]) {
            return Ok(known);
        }
        let (cells, how) = (self.cells(pool), self.changes[change as usize]);
        rules.spend(cells.len() / CELLS_PER_STATE)?;
        let changed = cells.iter().filter_map(|&cell| rules.changed(cell, how)).collect();
        let image = self.closure(rules, changed)?;
        Ok(*self.images.result([pool, change]).insert(image))
    }

    fn closure(&mut self, rules: &mut Rules, mut pending: Vec<u32>) -> Result<u32, Refusal> {
        let (mut words, mut count) = (Vec::new(), 0);
        while let Some(cell) = pending.pop() {
            let (word, bit) = (entry(&mut words, cell / 32, 0), 1 << (cell % 32));
            if *word & bit == 0 {
                *word |= bit;
                let moves = rules.cells.moves(cell)?;
                let mut rest = &*moves;
                while let [each, later @ ..] = rest {
                    pending.push(each.to);
                    rest = later;
                }
                count += 1;
                rules.spend(usize::from(count % CELLS_PER_STATE == 0))?;
            }
        }
        Ok(self.sets.intern(&words))
    }
}

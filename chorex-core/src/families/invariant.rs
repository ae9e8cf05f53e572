//! Finds cores and pools that cover every reachable state at every size, events included.
//!
//! Pools only grow. When one does, its core draws the new cells, and passes the pool along each of
//! its edges again.

use std::collections::VecDeque;

use super::cells::PARKED;
use super::cores::{Marks, Rules, cell_of};
use super::draws::Opening;
use super::pools::{NOTHING, Pools};
use super::reason::Refusal;
use super::steps::Step;
use super::table::{NONE, Table};

pub(super) struct Invariant {
    pub cores: Table,
    pub pools: Pools,
    /// The pool of each core.
    pub pool_of: Vec<u32>,
}

#[derive(Default)]
struct Progress {
    /// The pool that the core had when it was last visited.
    visited_with: Option<u32>,
    is_queued: bool,
    openings: Vec<Opening>,
    /// Each target, and the id of the change on the way.
    edges: Vec<(u32, u32)>,
}

struct Search<'r, 'a> {
    rules: &'r mut Rules<'a>,
    found: Invariant,
    progress: Vec<Progress>,
    queue: VecDeque<u32>,
}

pub(super) fn find(rules: &mut Rules) -> Result<Invariant, Refusal> {
    let found = Invariant { cores: Table::default(), pools: Pools::new(), pool_of: Vec::new() };
    let mut search = Search { rules, found, progress: Vec::new(), queue: VecDeque::new() };
    let first = search.rules.first_core();
    let families = search.rules.program.families.iter();
    let members = families.map(|&family| search.rules.cells.fresh(family)).collect();
    search.arrive(&first, members)?;
    while let Some(core) = search.queue.pop_front() {
        search.visit(core)?;
    }
    Ok(search.found)
}

impl Search<'_, '_> {
    /// Gives the id of `core`, and adds `cells` to its pool.
    fn arrive(&mut self, core: &[u32], mut cells: Vec<u32>) -> Result<u32, Refusal> {
        let id = self.found.cores.intern(core);
        if id as usize == self.progress.len() {
            self.progress.push(Progress { is_queued: true, ..Progress::default() });
            self.found.pool_of.push(NOTHING);
            self.queue.push_back(id);
            let joiners = self.rules.program.families.iter().map(|&family| core[family]);
            cells.extend(joiners.filter(|&cell| cell != NONE));
        }
        while let Some(cell) = cells.pop() {
            let pool = self.found.pools.with(self.rules, self.found.pool_of[id as usize], cell)?;
            self.set_pool(id, pool);
        }
        Ok(id)
    }

    #[inline(always)]
    fn set_pool(&mut self, core: u32, pool: u32) {
        let old = &mut self.found.pool_of.as_mut_slice()[core as usize];
        if *old != pool {
            *old = pool;
            if !std::mem::replace(&mut self.progress[core as usize].is_queued, true) {
                self.queue.push_back(core);
            }
        }
    }

    fn visit(&mut self, id: u32) -> Result<(), Refusal> {
        let (index, pool) = (id as usize, self.found.pool_of[id as usize]);
        self.progress[index].is_queued = false;
        let before = self.progress[index].visited_with.replace(pool);
        if before.is_none() || !self.progress[index].openings.is_empty() {
            let core = self.found.cores.row(id).to_vec();
            let mut steps = Vec::new();
            if before.is_none() {
                self.progress[index].openings = self.rules.openings(&core);
                steps = self.exact_steps(index, &core)?;
            }
            self.draw_from_pool(index, &core, (before.unwrap_or(NOTHING), pool), &mut steps)?;
            let marks = self.rules.marks(&core);
            for step in steps {
                let edge = self.follow(step, marks)?;
                self.progress[index].edges.push(edge);
            }
        }
        let edges = std::mem::take(&mut self.progress[index].edges);
        self.rules.spend(1 + edges.len() / 8)?;
        for &(target, change) in &edges {
            let image = self.found.pools.image(self.rules, pool, change)?;
            let old = self.found.pool_of.as_slice()[target as usize];
            let union = self.found.pools.union(self.rules, old, image)?;
            self.set_pool(target, union);
        }
        self.progress[index].edges = edges;
        Ok(())
    }

    /// The steps that need no cell of the pool.
    fn exact_steps(&mut self, index: usize, core: &[u32]) -> Result<Vec<Step>, Refusal> {
        let rules = &mut *self.rules;
        let mut steps = rules.steps(core)?;
        for &opening in &self.progress[index].openings {
            if opening.is_leave {
                steps.extend(rules.leave(core, opening));
                continue;
            }
            steps.extend(rules.bind_ghost(core, opening));
            for member in rules.program.first_exact()..core.len() {
                if rules.can_bind(opening.draw, cell_of(core[member])) {
                    steps.push(rules.bind(core, opening, member));
                }
            }
        }
        Ok(steps)
    }

    /// Adds the steps that bind a cell which is in the `new` pool and not in the `old` one.
    fn draw_from_pool(
        &mut self,
        index: usize,
        core: &[u32],
        (old, new): (u32, u32),
        steps: &mut Vec<Step>,
    ) -> Result<(), Refusal> {
        let (rules, pools) = (&mut *self.rules, &mut self.found.pools);
        for &opening in self.progress[index].openings.iter().filter(|each| !each.is_leave) {
            let (cells, taken, count) = (pools.cells(new), rules.parked_exactly(core), steps.len());
            for &cell in cells.iter() {
                if !pools.contains(old, cell)
                    && rules.cells.row(cell)[PARKED] & taken == 0
                    && rules.can_bind(opening.draw, cell)
                {
                    steps.push(rules.bind_new(core, opening, cell, 0));
                }
            }
            rules.spend(steps.len() - count + cells.len() / 32)?;
        }
        Ok(())
    }

    /// The edge of `step`, from a core whose cells may have the marks `before`.
    fn follow(&mut self, mut step: Step, before: Marks) -> Result<(u32, u32), Refusal> {
        let mut released = Vec::new();
        let core = self.rules.tidy(&mut step.to, &mut released);
        let after = self.rules.marks(&core);
        // A loop that starts sets its bit, even if it ends before it visits anybody.
        let started = match step.change.sweep {
            Some(super::cores::Sweep::Tour { slot, .. }) => 1 << slot,
            _ => 0,
        };
        step.change.forgotten = Marks {
            unvisited: (before.unvisited | started) & !after.unvisited,
            parked: before.parked & !after.parked,
        };
        Ok((self.arrive(&core, released)?, self.found.pools.change_id(step.change)))
    }
}

//! Finds cores and pools that cover every reachable state at every size, events included.
//!
//! Pools only grow. When one does, its core draws the new cells, and passes the pool along each of
//! its edges again.

use std::collections::VecDeque;

use super::cells::PARKED;
use super::cores::{Marks, Park, Rules, Sweep, cell_of};
use super::draws::Opening;
use super::pools::{NOTHING, Pools};
use super::program::Source;
use super::reason::Refusal;
use super::steps::Step;
use super::table::{NONE, Table};

/// A new edge is compared with this many earlier ones. A copy only costs time.
const SEARCHED_EDGES: usize = 16;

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

/// Adds `step`, which binds a member. A parked one is fetched only for one communication.
fn add_binding(
    rules: &mut Rules,
    opening: Opening,
    step: Step,
    steps: &mut Vec<Step>,
) -> Result<(), Refusal> {
    if matches!(opening.draw.source, Source::Parked) {
        return rules.add_steps_after(&step, (opening.single, opening.draw.slot), steps);
    }
    steps.push(step);
    Ok(())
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
        let added = self.found.pools.difference(pool, before.unwrap_or(NOTHING));
        let mut edges = std::mem::take(&mut self.progress[index].edges);
        self.pass_on(&edges, pool, added)?;
        if before.is_none() || !self.progress[index].openings.is_empty() {
            let core = self.found.cores.row(id).to_vec();
            let mut steps = Vec::new();
            if before.is_none() {
                self.progress[index].openings = self.rules.openings(&core);
                steps = self.exact_steps(index, &core)?;
            }
            self.draw_from_pool(index, &core, added, &mut steps)?;
            let (marks, mut new) = (self.rules.marks(&core), Vec::with_capacity(steps.len()));
            for step in steps {
                let edge = self.follow(step, marks)?;

                if !edges.iter().take(SEARCHED_EDGES).any(|&known| known == edge) {
                    edges.push(edge);
                    new.push(edge);
                }
            }
            self.pass_on(&new, pool, pool)?;
        }
        self.progress[index].edges = edges;
        Ok(())
    }

    /// Passes `pool` along `edges`, which have had all but its `added` cells before.
    fn pass_on(&mut self, edges: &[(u32, u32)], pool: u32, added: u32) -> Result<(), Refusal> {
        self.rules.spend(1 + edges.len() / 8)?;
        for &(target, change) in edges {
            let image = match change {
                NOTHING => pool,
                _ => self.found.pools.image(self.rules, added, change)?,
            };
            let old = self.found.pool_of.as_slice()[target as usize];
            let union = self.found.pools.union(self.rules, old, image)?;
            self.set_pool(target, union);
        }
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
                    let step = rules.bind(core, opening, member);
                    add_binding(rules, opening, step, &mut steps)?;
                }
            }
        }
        Ok(steps)
    }

    /// Adds the steps that bind one of the `added` cells.
    fn draw_from_pool(
        &mut self,
        index: usize,
        core: &[u32],
        added: u32,
        steps: &mut Vec<Step>,
    ) -> Result<(), Refusal> {
        let (rules, pools) = (&mut *self.rules, &mut self.found.pools);
        for &opening in self.progress[index].openings.iter().filter(|each| !each.is_leave) {
            let (cells, taken, count) = (pools.cells(added), rules.exact_slots(core), steps.len());
            for &cell in cells.iter() {
                if rules.cells.row(cell)[PARKED] & taken == 0 && rules.can_bind(opening.draw, cell)
                {
                    let step = rules.bind_new(core, opening, cell, 0);
                    add_binding(rules, opening, step, steps)?;
                }
            }
            rules.spend(steps.len() - count + cells.len() / 8)?;
        }
        Ok(())
    }

    /// The edge of `step`, from a core whose cells may have the marks `before`.
    fn follow(&mut self, mut step: Step, before: Marks) -> Result<(u32, u32), Refusal> {
        let mut released = Vec::new();
        let core = self.rules.tidy(&mut step.to, Park::All, &mut released);
        let after = self.rules.marks(&core);
        // A loop that starts sets its bit, even if it ends before it visits anybody.
        let started = match step.change.sweep {
            Some(Sweep::Tour { slot, .. }) => 1 << slot,
            _ => 0,
        };
        step.change.forgotten = Marks {
            unvisited: (before.unvisited | started) & !after.unvisited,
            parked: before.parked & !after.parked,
        };
        Ok((self.arrive(&core, released)?, self.found.pools.change_id(step.change)))
    }
}

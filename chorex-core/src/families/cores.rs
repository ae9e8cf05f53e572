//! Cores, and what a step of a single process does to every member at once.
//!
//! A core is a row of words:
//!
//! 1. for each process its place, or for a family the cell of a member that joins now, if any can;
//! 2. the wires between single processes;
//! 3. for each slot, the index in the row of its member, unless it has none or has parked it;
//! 4. the exact members, each a cell and its roles.

use super::Reason;
use super::cells::{Cells, PARKED, UNVISITED, place};
use super::links::{self, FRAGILE, RETURNED, SILENT};
use super::program::{Draw, Program};
use super::reason::Refusal;
use super::table::NONE;

// A member with one of the first three roles stays exact even if nothing holds it.
/// It is one of the members that its family surely has.
pub(super) const SURE: u32 = 1;
/// A goal is about it.
pub(super) const SPOTLIT: u32 = 2;
/// The adversary has named it as one that a process still waits for.
pub(super) const PARTNER: u32 = 4;
/// It stands for no member.
pub(super) const GHOST: u32 = 8;
const ROLE_BITS: u32 = 4;

#[inline(always)]
pub(super) fn exact(cell: u32, roles: u32) -> u32 {
    cell << ROLE_BITS | roles
}

#[inline(always)]
pub(super) fn cell_of(exact: u32) -> u32 {
    exact >> ROLE_BITS
}

#[inline(always)]
pub(super) fn set_cell(member: &mut u32, cell: u32) {
    *member = exact(cell, *member & ((1 << ROLE_BITS) - 1));
}

/// What a step does to all members, or finds out about them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sweep {
    Tour {
        family: usize,
        slot: usize,
    },
    Close {
        family: usize,
        wire: usize,
    },
    /// No member is pending.
    Leave(Draw),
    /// The members that these slots have parked are exact, so they are not in the pool.
    Unpark(u32),
}

/// What becomes of a single process.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fate {
    Returns,
    IsDoomed,
    Dies,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Change {
    pub sweep: Option<Sweep>,
    pub fate: Option<(usize, Fate)>,
    /// The bits of [`UNVISITED`] and [`PARKED`] that mean nothing any more.
    pub forgotten: Marks,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Marks {
    pub unvisited: u32,
    pub parked: u32,
}

/// How exact an attempt is. More exact ones cost more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Precision {
    /// How many of the members that a family surely has are kept exact.
    pub sure_members: usize,
    /// Whether a held member is *parked* between the steps that name it: it is in the pool, with a
    /// bit that says whose it is. Several held members then add their states up, and do not
    /// multiply them.
    pub parks: bool,
}

/// Which held members to park, if the precision parks any.
#[derive(Clone, Copy)]
pub(super) enum Park {
    All,
    /// Those that the next step of their holder does not name.
    Unnamed,
}

/// The states and moves of one attempt, and what it has cost.
pub(super) struct Rules<'a> {
    pub program: &'a Program,
    pub cells: Cells<'a>,
    pub precision: Precision,
    pub spent: usize,
    pub limit: usize,
}

impl Rules<'_> {
    pub fn spend(&mut self, states: usize) -> Result<(), Refusal> {
        self.spent += (states + std::mem::take(&mut self.cells.unpaid)) * self.program.weight;
        if self.spent > self.limit {
            return Err(Refusal::new(Reason::TooLarge, self.program.start()));
        }
        Ok(())
    }

    pub fn first_core(&mut self) -> Vec<u32> {
        let mut core = vec![0; self.program.first_slot];
        core.resize(self.program.first_exact(), NONE);
        for (index, process) in self.program.processes.iter().enumerate() {
            if !process.is_family {
                core[index] = place(process.entry);
                continue;
            }
            let fresh = self.cells.fresh(index);
            core[index] = if process.is_open { fresh } else { NONE };
            let sure = process.least.min(self.precision.sure_members);
            core.extend(std::iter::repeat_n(exact(fresh, SURE), sure));
        }
        core
    }

    /// The bits that the cells of `core` may have.
    pub fn marks(&self, core: &[u32]) -> Marks {
        let (owners, mut marks, mut slot) = (&*self.program.slot_owners, Marks::default(), 0);
        while slot < owners.len() {
            let position = self.program.position(core[owners[slot]]);
            marks.unvisited |= position.touring & 1 << slot;
            if core[self.program.first_slot + slot] == NONE {
                marks.parked |= position.held & 1 << slot;
            }
            slot += 1;
        }
        marks
    }

    /// The one way of writing `core`. The members that it no longer needs go to `released`.
    pub fn tidy(&mut self, core: &mut [u32], park: Park, released: &mut Vec<u32>) -> Vec<u32> {
        let (program, first) = (self.program, self.program.first_exact());
        let mut index = program.first_slot;
        while index < first {
            let (member, slot) = (core[index], index - program.first_slot);
            let (position, bit) = (program.position(core[program.slot_owners[slot]]), 1 << slot);
            if position.held & bit == 0 {
                core[index] = NONE;
            } else if member != NONE
                && self.precision.parks
                && (matches!(park, Park::All) || position.named & bit == 0)
                && core[member as usize] & GHOST == 0
            {
                let cell = cell_of(core[member as usize]);
                let cell = self.cells.with(cell, PARKED, self.cells.row(cell)[PARKED] | bit);
                set_cell(&mut core[member as usize], cell);
                core[index] = NONE;
            }
            index += 1;
        }
        let marks = self.marks(core);
        while index < core.len() {
            let cell = self.forget(cell_of(core[index]), !marks.unvisited, !marks.parked);
            set_cell(&mut core[index], cell);
            index += 1;
        }

        // The held members come first, in the order of their slots. A member that has moved leaves
        // its new index behind, marked with all roles, which no real member has.
        const MOVED: u32 = SURE | SPOTLIT | PARTNER | GHOST;
        let mut tidy = Vec::with_capacity(core.len());
        tidy.extend_from_slice(&core[..first]);
        index = program.first_slot;
        while index < first {
            if core[index] != NONE {
                let member = &mut core[core[index] as usize];
                if *member & MOVED != MOVED {
                    tidy.push(*member);
                    *member = exact(tidy.len() as u32 - 1, MOVED);
                }
                tidy.as_mut_slice()[index] = cell_of(*member);
            }
            index += 1;
        }
        let held = tidy.len();
        while index < core.len() {
            match core[index] & MOVED {
                0 => released.push(cell_of(core[index])),
                roles if roles & GHOST == 0 => tidy.push(core[index]),
                _ => {}
            }
            index += 1;
        }
        if tidy.len() > held + 1 {
            tidy[held..].sort_unstable();
        }
        tidy
    }

    #[inline(always)]
    fn forget(&mut self, cell: u32, unvisited: u32, parked: u32) -> u32 {
        let row = self.cells.row(cell);
        if row[UNVISITED] & unvisited == 0 && row[PARKED] & parked == 0 {
            return cell;
        }
        self.cells.edit(cell, |row| {
            row[UNVISITED] &= !unvisited;
            row[PARKED] &= !parked;
        })
    }

    /// What `change` makes of a member in `cell`, or `None` if it shows that there is no such one.
    pub fn changed(&mut self, mut cell: u32, change: Change) -> Option<u32> {
        let (own, row) = (self.cells.family(cell), self.cells.row(cell));
        match change.sweep {
            Some(Sweep::Tour { family, slot }) if family == own => {
                cell = self.cells.with(cell, UNVISITED, row[UNVISITED] | 1 << slot);
            }
            Some(Sweep::Close { family, wire }) if family == own => {
                cell = self.cells.with(cell, wire, links::close(row[wire]));
            }
            Some(Sweep::Leave(draw)) if self.is_pending(draw, cell) => return None,
            Some(Sweep::Unpark(slots)) if row[PARKED] & slots != 0 => return None,
            _ => {}
        }
        if let Some((single, fate)) = change.fate
            && let Some(port) = self.program.processes[own].port_to(single)
        {
            let (up, down) = (port.outgoing, port.incoming);
            cell = self.cells.edit(cell, |row| match fate {
                Fate::Returns => row[down] = links::tell(row[down], RETURNED),
                Fate::IsDoomed => row[down] |= FRAGILE,
                Fate::Dies => (row[down], row[up]) = (links::mute(row[down]) & !FRAGILE, SILENT),
            });
        }
        Some(self.forget(cell, change.forgotten.unvisited, change.forgotten.parked))
    }

    /// Applies `change` to the exact members of `core`, and to those that will join.
    pub fn change_members(&mut self, core: &mut [u32], change: Change) {
        for member in &mut core[self.program.first_exact()..] {
            if *member & GHOST == 0 {
                set_cell(
                    member,
                    self.changed(cell_of(*member), change).expect("it rules none out"),
                );
            }
        }
        for &family in &self.program.families {
            // A loop covers only those that had joined when it started.
            if core[family] != NONE && !matches!(change.sweep, Some(Sweep::Tour { .. })) {
                core[family] = self.changed(core[family], change).expect("it rules none out");
            }
        }
    }
}

//! The steps that bind a member, or find that there is none to bind.

use super::cells::{PARKED, UNVISITED};
use super::cores::{GHOST, Rules, Sweep, cell_of, exact, set_cell};
use super::links::{self, CLOSED, DISMISSED, SILENT};
use super::program::{Deed, Draw, Source};
use super::steps::Step;
use super::table::NONE;

/// A `Draw` or a `Leave` that a single process stands at, or a parked member that it needs.
#[derive(Clone, Copy)]
pub(super) struct Opening {
    pub single: usize,
    pub draw: Draw,
    pub next: usize,
    pub is_leave: bool,
}

impl Rules<'_> {
    /// Whether the member of `slot` is parked, given that it is held.
    #[inline(always)]
    pub fn is_parked(&self, core: &[u32], slot: usize) -> bool {
        core[self.program.first_slot + slot] == NONE
    }

    /// The openings of each single process in turn. The `Draw` of an `iter` has its `Leave` next.
    pub fn openings(&self, core: &[u32]) -> Vec<Opening> {
        let mut openings = Vec::new();
        for &single in &self.program.singles {
            let position = self.program.position(core[single]);
            let mut named = position.named;
            while named != 0 {
                let slot = named.trailing_zeros() as usize;
                if self.is_parked(core, slot) {
                    let draw = Draw { family: 0, wire: 0, slot, source: Source::Parked };
                    openings.push(Opening { single, draw, next: 0, is_leave: false });
                }
                named &= named - 1;
            }
            for arm in &position.arms {
                if let Deed::Draw(draw) | Deed::Leave(draw) = arm.deed {
                    let is_leave = matches!(arm.deed, Deed::Leave(_));
                    openings.push(Opening { single, draw, next: arm.next, is_leave });
                }
            }
        }
        openings
    }

    /// Whether a member in `cell` keeps the loop of `draw` from ending.
    pub fn is_pending(&self, draw: Draw, cell: u32) -> bool {
        if self.cells.family(cell) != draw.family {
            return false;
        }
        let row = self.cells.row(cell);
        let (wire, is_unvisited) = (row[draw.wire], row[UNVISITED] >> draw.slot & 1 != 0);
        let is_dismissed = wire & (CLOSED | DISMISSED) != 0;
        match draw.source {
            Source::Next => !is_dismissed && (!links::has_ended(wire) || wire & SILENT != 0),
            Source::Iter => is_unvisited,
            Source::AsReady => is_unvisited && !is_dismissed,
            Source::Get | Source::Parked => false,
        }
    }

    /// Whether `draw` can bind a member in `cell` now.
    pub fn can_bind(&self, draw: Draw, cell: u32) -> bool {
        match draw.source {
            Source::Parked => self.cells.row(cell)[PARKED] >> draw.slot & 1 != 0,
            Source::Get => self.cells.family(cell) == draw.family,
            Source::Iter => self.is_pending(draw, cell),
            Source::Next | Source::AsReady => {
                self.is_pending(draw, cell) && {
                    let wire = self.cells.row(cell)[draw.wire];
                    links::has_message(wire) || links::has_ended(wire)
                }
            }
        }
    }

    /// The slots whose member is exact in `core`. No cell of the pool can be one of those.
    pub fn exact_slots(&self, core: &[u32]) -> u32 {
        let slots = 0..self.program.slot_owners.len();
        let held =
            slots.fold(0, |held, slot| held | u32::from(!self.is_parked(core, slot)) << slot);
        let members = &core[self.program.first_exact()..];
        members.iter().fold(held, |slots, &member| slots | self.cells.row(cell_of(member))[PARKED])
    }

    /// Binds the exact member at the index `member` of the core.
    pub fn bind(&mut self, core: &[u32], opening: Opening, member: usize) -> Step {
        let (Opening { single, draw, next, .. }, mut step) = (opening, Step::from(core));
        let (cell, bit) = (cell_of(core[member]), 1 << draw.slot);
        let row = self.cells.row(cell);
        if row[PARKED] != 0 {
            step.change.sweep = Some(Sweep::Unpark(row[PARKED]));
        }
        let cell = match draw.source {
            Source::Parked => self.cells.with(cell, PARKED, row[PARKED] & !bit),
            Source::Iter | Source::AsReady => {
                self.cells.with(cell, UNVISITED, row[UNVISITED] & !bit)
            }
            Source::Next if !links::has_message(row[draw.wire]) => {
                step.is_final = true;
                self.cells.with(cell, draw.wire, row[draw.wire] | DISMISSED)
            }
            Source::Next | Source::Get => cell,
        };
        set_cell(&mut step.to[member], cell);
        step.to[self.program.first_slot + draw.slot] = member as u32;
        if matches!(draw.source, Source::Parked) { step } else { self.advance(step, single, next) }
    }

    /// Binds a member that was not exact before.
    pub fn bind_new(&mut self, core: &[u32], opening: Opening, cell: u32, roles: u32) -> Step {
        self.bind(&[core, &[exact(cell, roles)]].concat(), opening, core.len())
    }

    /// Binds a ghost, if `opening` may give one.
    pub fn bind_ghost(&mut self, core: &[u32], opening: Opening) -> Option<Step> {
        let Draw { family, source, .. } = opening.draw;
        (source == Source::Get && self.program.processes[family].is_open).then(|| {
            let ghost = self.cells.ghost(family);
            self.bind_new(core, opening, ghost, GHOST)
        })
    }

    /// Ends a loop, unless an exact member is pending. It takes for granted that no other one is.
    pub fn leave(&mut self, core: &[u32], opening: Opening) -> Option<Step> {
        let (draw, members) = (opening.draw, &core[self.program.first_exact()..]);
        if members.iter().any(|&member| self.is_pending(draw, cell_of(member))) {
            return None;
        }
        let mut step = Step::from(core);
        step.change.sweep = Some(Sweep::Leave(draw));
        // `next()` gives `None` only once admission has closed, unless it has closed the family.
        let joiner = &mut step.to[draw.family];
        if *joiner != NONE && self.is_pending(draw, *joiner) {
            *joiner = NONE;
        }
        Some(self.advance(step, opening.single, opening.next))
    }
}

//! The state of one member, and the moves that it makes by itself.
//!
//! A cell's wires say all that it can know of its neighbours, so its moves are the same in every
//! core, and are worked out once.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::links::{self, CLOSED, FRAGILE, Links, RETURNED, SILENT};
use super::program::{CELL_HEADER, Deed, Ending, Position, Process, Program};
use super::reason::Refusal;
use super::table::{Table, entry};

/// The word of a cell that has its place.
const PLACE: usize = 0;
/// The word with a bit for each slot whose loop has yet to visit the member.
pub(super) const UNVISITED: usize = 1;
/// The word with a bit for each slot that has parked the member.
pub(super) const PARKED: usize = 2;

/// A *place* is a position, and this bit: the process has lost a connection, and will die.
pub(super) const DOOMED: u32 = 1;

#[inline(always)]
pub(super) fn place(position: usize) -> u32 {
    (position as u32) << 1
}

impl Program {
    #[inline(always)]
    pub fn position(&self, place: u32) -> &Position {
        &self.positions[place as usize >> 1]
    }

    /// Whether the process at `place` can fail without an event.
    #[inline(always)]
    pub fn is_failing(&self, place: u32) -> bool {
        place & DOOMED != 0 || matches!(self.position(place).ending, Some(Ending::Failing))
    }
}

#[derive(Clone, Copy)]
pub(super) struct OwnMove {
    pub to: u32,
    /// As in [`links::Effect`].
    pub is_sure: bool,
    pub is_final: bool,
    pub taken: Option<u32>,
}

pub(super) struct Cells<'a> {
    program: &'a Program,
    pub links: Links<'a>,
    rows: Table,
    moves: Vec<Option<Rc<[OwnMove]>>>,
    transient: Vec<Option<bool>>,
    /// The work, in states, that has not been taken off the budget yet.
    pub unpaid: usize,
}

impl<'a> Cells<'a> {
    pub fn new(program: &'a Program, links: Links<'a>) -> Self {
        let (rows, moves, transient, unpaid) = Default::default();
        Self { program, links, rows, moves, transient, unpaid }
    }

    #[inline(always)]
    pub fn row(&self, cell: u32) -> &[u32] {
        self.rows.row(cell)
    }

    #[inline(always)]
    pub fn place(&self, cell: u32) -> u32 {
        self.rows.row(cell)[PLACE]
    }

    #[inline(always)]
    pub fn family(&self, cell: u32) -> usize {
        self.program.position(self.place(cell)).at.process.index()
    }

    /// A member of `family` that has not run yet.
    pub fn fresh(&mut self, family: usize) -> u32 {
        let process = &self.program.processes[family];
        let mut row = vec![0; CELL_HEADER + 2 * process.ports.len()];
        row[PLACE] = place(process.entry);
        self.rows.intern(&row)
    }

    /// What `get` may give of an open family: it has returned, and drops what it is sent.
    pub fn ghost(&mut self, family: usize) -> u32 {
        let (process, fresh) = (&self.program.processes[family], self.fresh(family));
        self.edit(fresh, |row| {
            row[PLACE] = place(process.dead);
            for port in &process.ports {
                (row[port.outgoing], row[port.incoming]) = (RETURNED, CLOSED);
            }
        })
    }

    pub fn edit(&mut self, cell: u32, edit: impl FnOnce(&mut [u32])) -> u32 {
        let mut row = self.row(cell).to_vec();
        edit(&mut row);
        self.rows.intern(&row)
    }

    /// `cell` with another word at `index`.
    #[inline(always)]
    pub fn with(&mut self, cell: u32, index: usize, word: u32) -> u32 {
        if self.row(cell)[index] == word { cell } else { self.edit(cell, |row| row[index] = word) }
    }

    pub fn moves(&mut self, cell: u32) -> Result<Rc<[OwnMove]>, Refusal> {
        if let Some(moves) = entry(&mut self.moves, cell, None) {
            return Ok(moves.clone());
        }
        let mut moves = self.arms(cell)?;
        for to in self.mishaps(cell).into_iter().filter(|&to| to != cell) {
            moves.push(OwnMove { to, is_sure: false, is_final: false, taken: None });
        }
        self.unpaid += moves.len();
        Ok(self.moves[cell as usize].insert(moves.into()).clone())
    }

    /// Whether a member in `cell` can make a final move with no help, or fail.
    pub fn is_transient(&mut self, cell: u32) -> Result<bool, Refusal> {
        if let Some(known) = *entry(&mut self.transient, cell, None) {
            return Ok(known);
        }
        // Each cell that it leads to, with the index of the one before it.
        let (mut found, mut seen, mut done) = (vec![(cell, 0)], FxHashSet::default(), 0);
        while let Some(&(at, _)) = found.get(done) {
            let known = *entry(&mut self.transient, at, None);
            let mut is_transient = known == Some(true) || self.program.is_failing(self.place(at));
            for each in self.moves(at)?.iter().filter(|each| each.is_sure && known.is_none()) {
                is_transient |= each.is_final;
                if seen.insert(each.to) {
                    found.push((each.to, done));
                }
            }
            self.unpaid += 1;
            if is_transient {
                let way_back =
                    std::iter::successors(Some(done), |&index| (index > 0).then(|| found[index].1));
                way_back.for_each(|index| self.transient[found[index].0 as usize] = Some(true));
                return Ok(true);
            }
            done += 1;
        }
        found.iter().for_each(|&(at, _)| self.transient[at as usize] = Some(false));
        Ok(false)
    }

    fn arms(&mut self, cell: u32) -> Result<Vec<OwnMove>, Refusal> {
        let (program, doom) = (self.program, self.place(cell) & DOOMED);
        let (position, process) =
            (program.position(self.place(cell)), &program.processes[self.family(cell)]);
        let (mut moves, mut effects) = (Vec::new(), Vec::new());
        for arm in &position.arms {
            let next = &program.positions[arm.next];
            let wire = if let Deed::Talk(talk) = arm.deed {
                let wire = self.row(cell)[talk.wire];
                self.links.perform((position, arm, talk), wire, doom != 0, &mut effects)?;
                Some(talk.wire)
            } else {
                let is_sure = matches!(arm.deed, Deed::Pass);
                effects.push(links::Effect { wire: 0, is_sure, is_final: false, taken: None });
                None
            };
            for effect in effects.drain(..) {
                let to = self.edit(cell, |row| {
                    row[PLACE] = place(arm.next) | doom;
                    if let Some(wire) = wire {
                        row[wire] = effect.wire;
                    }
                    if next.ending == Some(Ending::Returned) {
                        for port in &process.ports {
                            row[port.outgoing] = links::tell(row[port.outgoing], RETURNED);
                        }
                    }
                });
                let is_final = effect.is_final || next.component != position.component;
                moves.push(OwnMove { to, is_sure: effect.is_sure, is_final, taken: effect.taken });
            }
        }
        Ok(moves)
    }

    /// What may happen to a member: it loses a connection, dies, or is passed over by a loop.
    fn mishaps(&mut self, cell: u32) -> Vec<u32> {
        let (program, before) = (self.program, self.row(cell).to_vec());
        let process = &program.processes[self.family(cell)];
        let mut found = Vec::new();
        let may_fail = process.may_fail && before[PLACE] != place(process.dead);
        if may_fail {
            found.push(self.edit(cell, |row| die(process, row)));
        }
        for port in &process.ports {
            let (up, down) = (port.outgoing, port.incoming);
            if may_fail {
                found.extend(links::losses(before[up], before[down]).map(|after| {
                    self.edit(cell, |row| {
                        (row[up], row[down]) = after;
                        row[PLACE] |= DOOMED;
                        // With nobody left to tell, it is as good as dead.
                        if process.ports.iter().all(|port| row[port.outgoing] & SILENT != 0) {
                            die(process, row);
                        }
                    })
                }));
            }
            if before[down] & FRAGILE != 0 {
                let losses = links::losses(before[down], before[up]);
                found.extend(
                    losses.map(|after| self.edit(cell, |row| (row[down], row[up]) = after)),
                );
            }
            if process.is_open && links::has_ended(before[up]) {
                for (slot, _) in
                    program.slot_owners.iter().enumerate().filter(|it| *it.1 == port.peer)
                {
                    found.push(self.with(cell, UNVISITED, before[UNVISITED] & !(1 << slot)));
                }
            }
        }
        found
    }
}

fn die(process: &Process, row: &mut [u32]) {
    row[PLACE] = place(process.dead);
    for port in &process.ports {
        (row[port.outgoing], row[port.incoming]) = (links::mute(row[port.outgoing]), SILENT);
    }
}

//! The positions of the game, and the plays from each, worked out on demand for all goals at once.
//!
//! A *board* is a core in which a few more members may be exact: the one that a goal is about, and
//! partners. The prover chooses a play, which needs no event, and the adversary its outcome. The
//! prover wins at once by a final step, so such outcomes are left out.

use std::rc::Rc;

use super::cells::{PARKED, UNVISITED};
use super::cores::{GHOST, PARTNER, Park, Rules, SPOTLIT, Sweep, cell_of, exact, set_cell};
use super::draws::Opening;
use super::invariant::Invariant;
use super::links;
use super::program::Source;
use super::reason::Refusal;
use super::steps::Step;
use super::table::entry;

#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub to: u32,
    /// As in [`Step`].
    pub actor: Option<usize>,
    /// The link that is read, if it is between single processes or is the spotlit member's.
    pub read: Option<usize>,
}

/// A bit for each slot whose loop a play starts, and for each whose loop it brings nearer its end.
#[derive(Clone, Copy, Default)]
pub(super) struct Loops {
    pub started: u32,
    pub shortened: u32,
}

pub(super) struct Play {
    pub outcomes: Vec<Outcome>,
    pub loops: Loops,
    /// How many partners there are afterwards, if it asks for one.
    pub partners: usize,
}

/// A play whose outcomes have no ids yet.
#[derive(Default)]
struct Draft {
    steps: Vec<Step>,
    loops: Loops,
    partners: usize,
}

pub(super) struct Arena<'r, 'a> {
    pub rules: &'r mut Rules<'a>,
    /// Its table of cores has the other boards too, after the cores.
    pub invariant: Invariant,
    /// For each core, whether a final step is known to be within reach.
    pub is_transient: Vec<bool>,
    /// For each board, its plays, and up to how many partners they are complete.
    plays: Vec<Option<(Rc<[Play]>, usize)>>,
    /// For each pool, its cells that are not transient.
    lasting: Vec<Option<Rc<[u32]>>>,
}

impl<'r, 'a> Arena<'r, 'a> {
    pub fn new(rules: &'r mut Rules<'a>, invariant: Invariant) -> Self {
        let is_transient = vec![false; invariant.pool_of.len()];
        Self { rules, invariant, is_transient, plays: Vec::new(), lasting: Vec::new() }
    }

    pub fn board(&mut self, mut row: Vec<u32>) -> u32 {
        self.invariant.cores.intern(&self.rules.tidy(&mut row, Park::Unnamed, &mut Vec::new()))
    }

    /// The cells that the other members of `row` may be in, with `core` as its core. A transient
    /// cell is left out, since the adversary loses by choosing it.
    pub fn others(&mut self, core: u32, row: &[u32]) -> Result<Rc<[u32]>, Refusal> {
        let pool = self.invariant.pool_of[core as usize];
        let lasting = match entry(&mut self.lasting, pool, None) {
            Some(lasting) => lasting.clone(),
            unknown => {
                let mut lasting = Vec::new();
                for &cell in self.invariant.pools.cells(pool).iter() {
                    if !self.rules.cells.is_transient(cell)? {
                        lasting.push(cell);
                    }
                }
                unknown.insert(lasting.into()).clone()
            }
        };
        let taken = self.rules.exact_slots(row);
        let is_free = |cell: &u32| self.rules.cells.row(*cell)[PARKED] & taken == 0;
        Ok(if taken == 0 { lasting } else { lasting.iter().copied().filter(is_free).collect() })
    }

    /// The plays from `board`. If one of them wins whatever the goal, it is the only one. Those
    /// that need more than `most` partners are costly, and may lack outcomes.
    pub fn plays(&mut self, board: u32, most: usize) -> Result<Rc<[Play]>, Refusal> {
        if let Some((plays, complete)) = entry(&mut self.plays, board, None)
            && most <= *complete
        {
            return Ok(plays.clone());
        }
        let row = self.invariant.cores.row(board).to_vec();
        let drafts = self.drafts(board, &row, most)?.unwrap_or_else(|| vec![Draft::default()]);
        let mut plays = Vec::with_capacity(drafts.len());
        for Draft { steps, loops, partners } in drafts {
            let mut outcomes = Vec::with_capacity(steps.len());
            for Step { to, actor, read, .. } in steps {
                let counts =
                    |index| index < self.rules.program.first_slot || row[index] & SPOTLIT != 0;
                let read = read.filter(|read| counts(read.1)).map(|read| read.0);
                outcomes.push(Outcome { to: self.board(to), actor, read });
            }
            plays.push(Play { outcomes, loops, partners });
        }
        let complete =
            if plays.iter().any(|play| play.partners > most) { most } else { usize::MAX };
        Ok(self.plays[board as usize].insert((plays.into(), complete)).0.clone())
    }

    /// The core of `row`: what is left when its partners and its spotlit member are in the pool.
    fn core_of(&mut self, board: u32, row: &[u32]) -> Option<u32> {
        let count = self.invariant.pool_of.len() as u32;
        if board < count {
            return Some(board);
        }
        let mut core = row.to_vec();
        let members = &mut core[self.rules.program.first_exact()..];
        members.iter_mut().for_each(|member| *member &= !(SPOTLIT | PARTNER));
        let core = self.rules.tidy(&mut core, Park::All, &mut Vec::new());
        let core = self.invariant.cores.intern(&core);
        debug_assert!(core < count, "the invariant is closed under every play");
        (core < count).then_some(core)
    }

    /// The plays from `row`, or `None` if one of them wins whatever the goal.
    fn drafts(
        &mut self,
        board: u32,
        row: &[u32],
        most: usize,
    ) -> Result<Option<Vec<Draft>>, Refusal> {
        let program = self.rules.program;
        self.rules.spend(1)?;
        if program.singles.iter().any(|&single| program.is_failing(row[single])) {
            return Ok(None);
        }
        let mut drafts = Vec::new();
        for (index, &member) in row.iter().enumerate().skip(program.first_exact()) {
            if member & GHOST == 0 && self.rules.cells.is_transient(cell_of(member))? {
                return Ok(None);
            } else if member & PARTNER != 0 {
                let mut release = Step::from(row);
                release.to[index] &= !PARTNER;
                drafts.push(Draft { steps: vec![release], ..Draft::default() });
            }
        }
        let Some(core) = self.core_of(board, row) else { return Ok(Some(Vec::new())) };
        if self.is_transient[core as usize] {
            return Ok(None);
        }
        for step in self.rules.steps(row)?.into_iter().filter(|step| step.is_sure) {
            let mut loops = Loops::default();
            if let Some(Sweep::Tour { slot, .. }) = step.change.sweep {
                loops.started = 1 << slot;
            }
            drafts.push(Draft { steps: vec![step], loops, partners: 0 });
        }
        let openings = self.rules.openings(row);
        for (index, &opening) in openings.iter().enumerate() {
            let (others, count) = (self.others(core, row)?, drafts.len());
            match (opening.draw.source, opening.is_leave) {
                (Source::Iter, true) => {}
                (Source::Iter, false) => {
                    drafts.push(self.any(row, opening, Some(openings[index + 1]), &others));
                }
                (Source::Parked, _) => drafts.push(self.any(row, opening, None, &others)),
                (Source::Next | Source::AsReady, true) => {
                    drafts.extend(self.ask(row, opening, &others, most));
                }
                (Source::Next | Source::AsReady | Source::Get, _) => {
                    drafts.extend(self.choices(row, opening));
                    if opening.draw.source == Source::Get && drafts.len() == count {
                        drafts.push(self.any(row, opening, None, &others));
                    }
                }
            }
            self.rules.spend(drafts[count..].iter().map(|draft| draft.steps.len()).sum())?;
        }
        for draft in &mut drafts {
            draft.steps.retain(|step| !step.is_final);
            if draft.steps.is_empty() {
                return Ok(None);
            }
        }
        Ok(Some(drafts))
    }

    /// A play for each exact member that the prover can have `opening` bind.
    fn choices(&mut self, row: &[u32], opening: Opening) -> Vec<Draft> {
        let (draw, mut drafts) = (opening.draw, Vec::new());
        for member in self.rules.program.first_exact()..row.len() {
            let cell = cell_of(row[member]);
            if !self.rules.can_bind(draw, cell) {
                continue;
            }
            let mut draft = Draft { loops: shortens(opening), ..Draft::default() };
            draft.steps.push(self.rules.bind(row, opening, member));
            // An open family need not remember a member that is gone.
            let is_gone = draw.source != Source::Parked
                && self.rules.program.processes[draw.family].is_open
                && links::has_ended(self.rules.cells.row(cell)[draw.wire]);
            if is_gone && draft.loops.shortened != 0 {
                let (mut skip, cells) = (Step::from(row), &mut self.rules.cells);
                let unvisited = cells.row(cell)[UNVISITED] & !draft.loops.shortened;
                set_cell(&mut skip.to[member], cells.with(cell, UNVISITED, unvisited));
                draft.steps.push(skip);
            } else if is_gone {
                draft.steps.extend(self.rules.bind_ghost(row, opening));
            }
            drafts.push(draft);
        }
        drafts
    }

    /// The play in which the adversary chooses whom `opening` binds, or may `leave` instead.
    fn any(
        &mut self,
        row: &[u32],
        opening: Opening,
        leave: Option<Opening>,
        others: &[u32],
    ) -> Draft {
        let choices = self.choices(row, opening).into_iter();
        let mut steps: Vec<Step> = choices.flat_map(|choice| choice.steps).collect();
        for &cell in others {
            if self.rules.can_bind(opening.draw, cell) {
                steps.push(self.rules.bind_new(row, opening, cell, 0));
            }
        }
        steps.extend(self.rules.bind_ghost(row, opening));
        steps.extend(leave.and_then(|leave| self.rules.leave(row, leave)));
        Draft { steps, loops: shortens(opening), partners: 0 }
    }

    /// The play in which the adversary ends the loop, or names a partner that is still pending.
    fn ask(&mut self, row: &[u32], opening: Opening, others: &[u32], most: usize) -> Option<Draft> {
        let mut draft = Draft { steps: vec![self.rules.leave(row, opening)?], ..Draft::default() };
        let members = &row[self.rules.program.first_exact()..];
        let partners = members.iter().filter(|&member| member & PARTNER != 0).count();
        for &cell in others.iter().filter(|&&cell| self.rules.is_pending(opening.draw, cell)) {
            let mut step = Step::from(row);
            step.to.push(exact(cell, PARTNER));
            draft.steps.push(step);
            draft.partners = partners + 1;
            if partners >= most {
                break;
            }
        }
        Some(draft)
    }
}

fn shortens(opening: Opening) -> Loops {
    let is_loop = matches!(opening.draw.source, Source::Iter | Source::AsReady);
    Loops { started: 0, shortened: u32::from(is_loop) << opening.draw.slot }
}

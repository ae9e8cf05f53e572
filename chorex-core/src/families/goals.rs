//! Shows that every process can act and every message can be read, with one game for each.
//!
//! A run without events has only so many final steps in it. So it is enough that, from every board,
//! the prover can force either the goal or a final step.

use std::collections::VecDeque;

use super::Reason;
use super::arena::{Arena, Outcome};
use super::cores::{GHOST, Rules, SPOTLIT, cell_of, exact};
use super::game::Game;
use super::invariant::Invariant;
use super::links::{self, SILENT};
use super::program::{Deed, Ending, Operation, Source, Talk};
use super::reason::Refusal;
use super::table::{NONE, entry};

/// The most partners that the prover may keep exact at once.
const MOST_PARTNERS: usize = 2;

#[derive(Clone, Copy)]
enum Goal {
    /// Nothing but a final step wins.
    FinalStep,
    /// This process, or the spotlit member of this family, acts or may be left as it is.
    Acts(usize),
    /// The oldest message on this link is read. Of a family, the link is the spotlit member's.
    IsRead(usize),
}

struct Prover<'r, 'a> {
    arena: Arena<'r, 'a>,
    /// For each process, whether a service that listens to it is idle. That is so if it is no
    /// service, since it then has to act by a game that counts on nobody, or if its game is won.
    is_trusted: Vec<bool>,
}

/// One game, and the boards that its vertices stand for. The starts come first.
#[derive(Default)]
struct Round {
    game: Game,
    boards: Vec<u32>,
    starts: usize,
    /// Whether some play was left out, because it needs more partners.
    wants_partner: bool,
}

pub(super) fn win_all(rules: &mut Rules, invariant: Invariant) -> Result<(), Refusal> {
    let program = rules.program;
    let is_trusted = program.processes.iter().map(|process| !process.is_service).collect();
    let mut prover = Prover { arena: Arena::new(rules, invariant), is_trusted };
    let cores: Vec<u32> = (0..prover.arena.is_transient.len() as u32).collect();
    let round = prover.play(Goal::FinalStep, &cores, 0, &[])?;
    prover.arena.is_transient = round.game.is_won[..cores.len()].to_vec();
    for &process in program.singles.iter().chain(&program.families) {
        prover.win(Goal::Acts(process))?;
        prover.is_trusted[process] = true;
    }
    (0..program.links.len()).try_for_each(|link| prover.win(Goal::IsRead(link)))
}

impl Prover<'_, '_> {
    fn win(&mut self, goal: Goal) -> Result<(), Refusal> {
        let (mut starts, mut is_won) = (self.starts(goal)?, self.arena.is_transient.clone());
        for partners in 0.. {
            let round = self.play(goal, &starts, partners, &is_won)?;
            let lost = |vertex: &usize| !round.game.is_won[*vertex];
            let Some(first) = (0..round.starts).find(lost) else { break };
            if partners == MOST_PARTNERS || !round.wants_partner {
                return Err(self.refusal(goal, &round, first));
            }
            starts = (first..round.starts).filter(lost).map(|start| round.boards[start]).collect();
            for (&board, &won) in round.boards.iter().zip(&round.game.is_won) {
                *entry(&mut is_won, board, false) |= won;
            }
        }
        Ok(())
    }

    /// The boards that cover every state in which `goal` may be out of reach.
    fn starts(&mut self, goal: Goal) -> Result<Vec<u32>, Refusal> {
        let program = self.arena.rules.program;
        let mut cores: Vec<u32> = (0..self.arena.is_transient.len() as u32).collect();
        cores.retain(|&core| !self.arena.is_transient[core as usize]);
        let family = match goal {
            Goal::Acts(process) => program.processes[process].is_family.then_some(process),
            Goal::IsRead(link) => program.links[link].family,
            Goal::FinalStep => None,
        };
        let Some(family) = family else { return Ok(cores) };
        let (mut starts, mut verdicts) = (Vec::new(), Vec::new());
        for core in cores {
            let row = self.arena.invariant.cores.row(core).to_vec();
            let others = self.arena.others(core, &row)?;
            let members = (program.first_exact()..row.len()).filter(|&at| row[at] & GHOST == 0);
            let candidates = (members.map(|member| (member, cell_of(row[member]))))
                .chain(others.iter().map(|&cell| (row.len(), cell)));
            let count = starts.len();
            for (member, cell) in candidates {
                let needs_game = match entry(&mut verdicts, cell, None) {
                    Some(known) => *known,
                    unknown => *unknown.insert(self.needs_game(goal, family, cell)?),
                };
                if needs_game {
                    let mut board = row.clone();
                    *entry(&mut board, member as u32, exact(cell, 0)) |= SPOTLIT;
                    starts.push(self.arena.board(board));
                }
            }
            self.arena.rules.spend(starts.len() - count + others.len() / 32)?;
        }
        Ok(starts)
    }

    /// Whether a member in `cell` needs the help of others to reach `goal`.
    fn needs_game(&mut self, goal: Goal, family: usize, cell: u32) -> Result<bool, Refusal> {
        let (program, cells) = (self.arena.rules.program, &mut self.arena.rules.cells);
        if cells.family(cell) != family {
            return Ok(false);
        }
        let moves = cells.moves(cell)?;
        let mut sure = moves.iter().filter(|each| each.is_sure);
        Ok(match goal {
            Goal::IsRead(link) => {
                let is_on_link = |message: u32| program.messages[message as usize].link == link;
                links::has_message(cells.row(cell)[program.links[link].wire])
                    && !sure.any(|each| each.taken.is_some_and(is_on_link))
            }
            Goal::Acts(_) | Goal::FinalStep => {
                program.position(cells.place(cell)).ending.is_none() && sure.next().is_none()
            }
        })
    }

    /// Plays from `starts`. It explores, nearest first, only what some open board may lead to.
    fn play(
        &mut self,
        goal: Goal,
        starts: &[u32],
        partners: usize,
        is_won: &[bool],
    ) -> Result<Round, Refusal> {
        let (mut round, mut vertices, mut queue) = (Round::default(), Vec::new(), VecDeque::new());
        let mut vertex_of = |round: &mut Round, board: u32| {
            let vertex = entry(&mut vertices, board, NONE);
            if *vertex == NONE {
                *vertex = round.game.add_vertex() as u32;
                round.boards.push(board);
            }
            *vertex as usize
        };
        queue.extend(starts.iter().map(|&board| vertex_of(&mut round, board)));
        round.starts = round.boards.len();
        let (mut is_explored, mut targets) = (Vec::new(), Vec::new());
        while let Some(vertex) = queue.pop_front() {
            let is_explored = entry(&mut is_explored, vertex as u32, false);
            if *is_explored || vertex >= round.starts && !round.game.matters(vertex) {
                continue;
            }
            *is_explored = true;
            let board = round.boards[vertex];
            let debt = self.debt(goal, self.arena.invariant.cores.row(board));
            let (Some(debt), None | Some(false)) = (debt, is_won.get(board as usize)) else {
                round.game.win(vertex);
                continue;
            };
            let pays = |outcome: &Outcome| match goal {
                Goal::IsRead(link) => outcome.read == Some(link),
                Goal::Acts(_) | Goal::FinalStep => {
                    outcome.actor.is_some_and(|it| debt.contains(&it))
                }
            };
            let (plays, queued) = (self.arena.plays(board)?, queue.len());
            for play in plays.iter() {
                if play.partners > partners {
                    round.wants_partner = true;
                    continue;
                }
                targets.clear();
                for outcome in play.outcomes.iter().filter(|outcome| !pays(outcome)) {
                    targets.push(vertex_of(&mut round, outcome.to));
                }
                round.game.add_choice(vertex, play.loops, &targets);
                if round.game.is_won[vertex] {
                    break;
                }
                queue.extend(&targets);
            }
            self.arena.rules.spend(1 + (queue.len() - queued) / 8)?;
            if round.game.is_won[vertex] {
                queue.truncate(queued);
            }
        }
        round.game.count_on_loops(round.starts, self.arena.rules)?;
        Ok(round)
    }

    /// The index of the spotlit member in `row`.
    fn spotlit(&self, row: &[u32]) -> usize {
        let mut members = self.arena.rules.program.first_exact()..row.len();
        members.find(|&member| row[member] & SPOTLIT != 0).expect("it stays exact")
    }

    /// The index in `row` of who has to act.
    fn debtor(&self, process: usize, row: &[u32]) -> usize {
        let is_family = self.arena.rules.program.processes[process].is_family;
        if is_family { self.spotlit(row) } else { process }
    }

    /// The place of the single process or exact member at `index` of `row`.
    fn place(&self, row: &[u32], index: usize) -> u32 {
        let rules = &*self.arena.rules;
        let is_member = index >= rules.program.first_exact();
        if is_member { rules.cells.place(cell_of(row[index])) } else { row[index] }
    }

    /// The wire of `link` that a goal is about.
    fn wire(&self, link: usize, row: &[u32]) -> u32 {
        let (rules, link) = (&*self.arena.rules, self.arena.rules.program.links[link]);
        match link.family {
            Some(_) => rules.cells.row(cell_of(row[self.spotlit(row)]))[link.wire],
            None => row[link.wire],
        }
    }

    /// Each communication that the process at `index` stands at, with its wire and the index of the
    /// member that it names, if any.
    fn talks(&self, row: &[u32], index: usize) -> Vec<(Talk, u32, Option<usize>)> {
        let rules = &*self.arena.rules;
        let is_member = index >= rules.program.first_exact();
        if !is_member && rules.slot_to_fetch(row, index).is_some() {
            return Vec::new();
        }
        let arms = rules.program.position(self.place(row, index)).arms.iter();
        let talks = arms.filter_map(|arm| {
            let Deed::Talk(talk) = arm.deed else { return None };
            let (wire, member) = match is_member {
                true => (rules.cells.row(cell_of(row[index]))[talk.wire], None),
                false => rules.wire_of(row, talk),
            };
            Some((talk, wire, member))
        });
        talks.collect()
    }

    /// `None` if `goal` holds in `row` as it is. Otherwise those of whom any one may act for it: the
    /// debtor, and, if that is a service, those that it listens to, and so on.
    fn debt(&self, goal: Goal, row: &[u32]) -> Option<Vec<usize>> {
        let (rules, program) = (&*self.arena.rules, self.arena.rules.program);
        let mut actors = match goal {
            Goal::FinalStep => return Some(Vec::new()),
            Goal::IsRead(link) => return links::has_message(self.wire(link, row)).then(Vec::new),
            Goal::Acts(process) => vec![self.debtor(process, row)],
        };
        let mut done = 0;
        while let Some(&actor) = actors.get(done) {
            let position = program.position(self.place(row, actor));
            let process = position.at.process.index();
            if matches!(position.ending, Some(Ending::Returned | Ending::Dead))
                || done > 0 && self.is_trusted[process]
            {
                return None;
            }
            done += 1;
            if !program.processes[process].is_service || position.is_midway {
                continue;
            }
            let mut heard = Vec::new();
            for (talk, wire, member) in self.talks(row, actor) {
                let is_ghost = member.is_some_and(|member| row[member] & GHOST != 0);
                if talk.operation.listens() && wire & SILENT == 0 && !is_ghost {
                    heard.push(member.unwrap_or(program.links[talk.link].from));
                }
            }
            for arm in &position.arms {
                let Deed::Draw(draw) = arm.deed else { continue };
                let listens = matches!(draw.source, Source::Next | Source::AsReady);
                heard.extend((program.first_exact()..row.len()).filter(|&member| {
                    let cell = cell_of(row[member]);
                    listens
                        && rules.is_pending(draw, cell)
                        && rules.cells.row(cell)[draw.wire] & SILENT == 0
                }));
            }
            for peer in heard {
                if !actors.contains(&peer) {
                    actors.push(peer);
                }
            }
        }
        Some(actors)
    }

    /// Why `goal` is lost from the vertex `start`.
    fn refusal(&self, goal: Goal, round: &Round, start: usize) -> Refusal {
        let (program, wires) = (self.arena.rules.program, &self.arena.rules.cells.links);
        let row_of = |vertex: usize| self.arena.invariant.cores.row(round.boards[vertex]);
        let row = row_of(start);
        let mut refusal = match goal {
            Goal::Acts(process) => {
                let place = self.place(row, self.debtor(process, row));
                Refusal::new(Reason::MayWait, program.position(place).at)
            }
            Goal::IsRead(link) => {
                let oldest = wires.queues.oldest(links::queue(self.wire(link, row)));
                let message = &program.messages[oldest.expect("it is unread") as usize];
                Refusal::new(Reason::MayGoUnread, message.at)
            }
            Goal::FinalStep => unreachable!("no process owes a final step"),
        };
        for row in round.game.lost_from(start).into_iter().map(row_of) {
            let actors = program.singles.iter().copied().chain(program.first_exact()..row.len());
            for (talk, wire, _) in actors.flat_map(|actor| self.talks(row, actor)) {
                if matches!(talk.operation, Operation::Send { .. })
                    && wires.is_full(talk.link, wire)
                    && !refusal.full.contains(&talk.link)
                {
                    refusal.full.push(talk.link);
                }
            }
        }
        refusal
    }
}

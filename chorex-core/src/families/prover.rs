//! Shows that every process can act and every message can be read, with one game for each.
//!
//! A run without events has only so many final steps in it. So it is enough that, from every board,
//! the prover can force either the goal or a final step.

use std::collections::VecDeque;

use super::arena::{Arena, Outcome};
use super::cores::{GHOST, Rules, SPOTLIT, cell_of, exact};
use super::game::Game;
use super::goals::{Goal, View};
use super::invariant::Invariant;
use super::links;
use super::reason::Refusal;
use super::table::{NONE, entry};

/// The most partners that the prover may keep exact at once.
const MOST_PARTNERS: usize = 2;

struct Prover<'r, 'a> {
    arena: Arena<'r, 'a>,
    /// For each process, whether a service that listens to it is idle. That is so if it is no
    /// service, since it then has to act by a game that counts on nobody, or if its game is won.
    is_trusted: Vec<bool>,
    /// From every core, the prover can force a final step or one of these.
    homes: Vec<u32>,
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
    let mut prover = Prover { arena: Arena::new(rules, invariant), is_trusted, homes: Vec::new() };
    prover.find_homes()?;
    for &process in program.singles.iter().chain(&program.families) {
        prover.win(Goal::Acts(process))?;
        prover.is_trusted[process] = true;
    }
    (0..program.links.len()).try_for_each(|link| prover.win(Goal::IsRead(link)))
}

impl Prover<'_, '_> {
    /// Leaves few cores for the games to start from, since each goal repeats their work.
    fn find_homes(&mut self) -> Result<(), Refusal> {
        let mut cores: Vec<u32> = (0..self.arena.is_transient.len() as u32).collect();
        let round = self.play(Goal::FinalStep, &cores, 0, &[])?;
        let is_transient = &round.game.is_won[..cores.len()];
        self.arena.is_transient = is_transient.to_vec();
        let round = self.play(Goal::Rest, &cores, 0, is_transient)?;
        cores.retain(|&core| {
            let rests = self.view(core).debt(Goal::Rest, &[]).is_none();
            !is_transient[core as usize] && (rests || !round.game.is_won[core as usize])
        });
        self.homes = cores;
        Ok(())
    }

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
        let cores = self.homes.clone();
        let family = match goal {
            Goal::Acts(process) => program.processes[process].is_family.then_some(process),
            Goal::IsRead(link) => program.links[link].family,
            Goal::FinalStep | Goal::Rest => None,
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
            Goal::Acts(_) | Goal::FinalStep | Goal::Rest => {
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
            let debt = self.view(board).debt(goal, &self.is_trusted);
            let (Some(debt), None | Some(false)) = (debt, is_won.get(board as usize)) else {
                round.game.win(vertex);
                continue;
            };
            let pays = |outcome: &Outcome| match goal {
                Goal::IsRead(link) => outcome.read == Some(link),
                Goal::Acts(_) | Goal::FinalStep | Goal::Rest => {
                    outcome.actor.is_some_and(|it| debt.contains(&it))
                }
            };
            let (plays, queued) = (self.arena.plays(board, partners)?, queue.len());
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

    fn view(&self, board: u32) -> View<'_> {
        View { rules: self.arena.rules, row: self.arena.invariant.cores.row(board) }
    }

    /// Why `goal` is lost from the vertex `start`.
    fn refusal(&self, goal: Goal, round: &Round, start: usize) -> Refusal {
        let mut refusal = self.view(round.boards[start]).refusal(goal);
        for vertex in round.game.lost_from(start) {
            refusal.full.extend(self.view(round.boards[vertex]).full_links());
        }
        refusal.full.sort_unstable();
        refusal.full.dedup();
        refusal
    }
}

//! Tries the proof until it succeeds, and then on as many links as it can with any more room.
//!
//! The first attempt is the cheapest. If it fails, the next ones have more room on the links that
//! were full, and then keep more members exact.

use super::cells::Cells;
use super::cores::{Precision, Rules};
use super::links::{Links, Room, Usage};
use super::program::Program;
use super::queues::Followers;
use super::reason::Refusal;
use super::{Proof, Reason, Unproved, invariant, prover, traffic};
use crate::ProcessId;
use crate::check::{Link, Options};

/// The attempts at one precision may take this part of the limit, apart from the very first.
const RETRY_SHARE: usize = 32;
/// The attempt with more room on all links may take this part, and the others together one retry's.
const STRETCH_SHARE: usize = 8;
/// Either may also cost this many times what the proof did.
const STRETCH_FACTOR: usize = 16;
/// How many messages beyond its capacity a queue keeps one by one, in successive attempts.
const STRETCHES: [usize; 3] = [0, 2, 16];

/// An attempt that succeeded.
struct Success {
    rooms: Vec<Room>,
    precision: Precision,
    usage: Usage,
    followers: Followers,
}

struct Attempts<'a> {
    program: &'a Program,
    spent: usize,
    /// What all attempts together may cost.
    total: usize,
}

pub(super) fn prove(program: &Program, options: &Options) -> Result<Proof, Unproved> {
    if options.bound() == 0 && !program.links.is_empty() {
        return Err(Refusal::new(Reason::Sync, program.start()).after(0));
    }
    let mut attempts = Attempts { program, spent: 0, total: options.max_states };
    let exact = attempts.first_success(options.bound());
    let success = exact.map(|exact| attempts.stretch(exact));
    let states = attempts.spent.min(options.max_states);
    let Success { rooms, usage, .. } = success.map_err(|refusal| refusal.after(states))?;
    let links = program.links.iter().enumerate().map(|(index, link)| Link {
        from: ProcessId::new(link.from),
        to: ProcessId::new(link.to),
        capacity: rooms[index].capacity,
        is_pinned: usage.was_full[index],
    });
    Ok(Proof { links: links.collect(), traffic: traffic::find(program, &usage), states })
}

impl Attempts<'_> {
    /// The limit for attempts that may cost `more` from now on.
    fn limit(&self, more: usize) -> usize {
        self.spent.saturating_add(more).min(self.total)
    }

    /// The precisions that make a difference to this program, the cheapest first.
    fn precisions(&self) -> Vec<Precision> {
        let least = self.program.processes.iter().map(|process| process.least).max().unwrap_or(0);
        let mut precisions: Vec<Precision> = (0..=least.min(2))
            .map(|sure_members| Precision { sure_members, parks: true })
            .collect();
        if self.program.positions.iter().any(|position| position.held != 0) {
            precisions.push(Precision { sure_members: least.min(1), parks: false });
        }
        precisions
    }

    /// A proof in which each link holds exactly its capacity, which is at most `most`.
    fn first_success(&mut self, most: usize) -> Result<Success, Refusal> {
        let mut last: Option<Refusal> = None;
        for precision in self.precisions() {
            let mut rooms = vec![Room { capacity: 1, stretch: None }; self.program.links.len()];
            let mut limit = self.limit(self.total / if last.is_some() { RETRY_SHARE } else { 1 });
            loop {
                let followers = vec![Vec::new(); self.program.messages.len()];
                let refusal = match self.attempt(&rooms, precision, followers, limit, None) {
                    Ok(success) => return Ok(success),
                    // The reason of an earlier attempt says more.
                    Err(refusal) if refusal.reason == Reason::TooLarge => {
                        last.get_or_insert(refusal);
                        break;
                    }
                    Err(refusal) => last.insert(refusal),
                };
                refusal.full.retain(|&link| rooms[link].capacity < most);
                if refusal.full.is_empty() {
                    break;
                }
                for &link in &refusal.full {
                    rooms[link].capacity = rooms[link].capacity.saturating_mul(2).min(most);
                }
                limit = limit.min(self.limit(self.total / RETRY_SHARE));
            }
        }
        Err(last.expect("there is a precision"))
    }

    /// Frees as many links as it can from holding exactly their capacity: all at once, or else one
    /// after the other. A link that was never full needs no such proof.
    fn stretch(&mut self, mut best: Success) -> Success {
        let allowance = self.spent.saturating_mul(STRETCH_FACTOR);
        let limit = self.limit(allowance.saturating_add(self.total / STRETCH_SHARE));
        self.try_stretch(&mut best, None, STRETCHES[0], limit);
        let limit = self.limit(allowance.saturating_add(self.total / RETRY_SHARE));
        for stretch in STRETCHES {
            for link in 0..self.program.links.len() {
                // One attempt that is too large leaves something for the others.
                let half = self.spent + limit.saturating_sub(self.spent) / 2;
                self.try_stretch(&mut best, Some(link), stretch, half);
            }
        }
        best
    }

    /// Replaces `best` by a proof with more room on the link `only`, or on all, if there is one.
    fn try_stretch(
        &mut self,
        best: &mut Success,
        only: Option<usize>,
        stretch: usize,
        limit: usize,
    ) {
        let (was_full, mut rooms) = (&best.usage.was_full, best.rooms.clone());
        let is_chosen = |link| only.is_none_or(|only| only == link);
        if !(0..rooms.len()).any(|link| is_chosen(link) && was_full[link]) {
            return;
        }
        for (link, room) in rooms.iter_mut().enumerate() {
            if is_chosen(link) || !was_full[link] {
                room.stretch.get_or_insert(stretch);
            }
        }
        let (followers, before) = (best.followers.clone(), Some(&best.usage));
        if let Ok(better) = self.attempt(&rooms, best.precision, followers, limit, before) {
            *best = better;
        }
    }

    /// One proof. It fails if it lets messages meet that had no need to agree `before`, since the
    /// user would be asked for one type where two will do.
    fn attempt(
        &mut self,
        rooms: &[Room],
        precision: Precision,
        mut followers: Followers,
        limit: usize,
        before: Option<&Usage>,
    ) -> Result<Success, Refusal> {
        let program = self.program;
        loop {
            let cells = Cells::new(program, Links::new(program, rooms, followers));
            let mut rules = Rules { program, cells, precision, spent: self.spent, limit };
            let invariant = invariant::find(&mut rules);
            self.spent = rules.spent;
            let (invariant, links) = (invariant?, &rules.cells.links);
            followers = links.queues.seen().clone();
            if !links.queues.is_complete() {
                continue;
            }
            let usage = links.usage.clone();
            if before.is_some_and(|before| traffic::asks_more(program, before, &usage)) {
                return Err(Refusal::new(Reason::Mismatch, program.start()));
            }
            let outcome = prover::win_all(&mut rules, invariant);
            self.spent = rules.spent;
            return outcome.map(|()| Success {
                rooms: rooms.to_vec(),
                precision,
                usage,
                followers,
            });
        }
    }
}

//! What the prover plays for, and how far a board is from it.

use super::Reason;
use super::cores::{GHOST, Rules, SPOTLIT, cell_of};
use super::links::{self, SILENT};
use super::program::{Deed, Ending, Operation, Position, Source, Talk};
use super::reason::Refusal;

#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// Nothing but a final step wins.
    FinalStep,
    /// No process holds a member, or is at a loop over a family.
    Rest,
    /// This process, or the spotlit member of this family, acts or may be left as it is.
    Acts(usize),
    /// The oldest message on this link is read. Of a family, the link is the spotlit member's.
    IsRead(usize),
}

/// One board. Its single processes and exact members go by their index in `row`.
pub(super) struct View<'a> {
    pub rules: &'a Rules<'a>,
    pub row: &'a [u32],
}

impl View<'_> {
    /// `None` if `goal` holds as things are. Otherwise those of whom any one may act for it: who
    /// has to act, and, if that is a service, those that it listens to, and so on.
    pub fn debt(&self, goal: Goal, is_trusted: &[bool]) -> Option<Vec<usize>> {
        let program = self.rules.program;
        let is_busy = |&single: &usize| {
            let position = self.position(single);
            position.held | position.touring != 0
                || position.arms.iter().any(|arm| matches!(arm.deed, Deed::Tour { .. }))
        };
        let mut actors = match goal {
            Goal::FinalStep => return Some(Vec::new()),
            Goal::Rest => return program.singles.iter().any(is_busy).then(Vec::new),
            Goal::IsRead(link) => return links::has_message(self.wire(link)).then(Vec::new),
            Goal::Acts(process) => vec![self.debtor(process)],
        };
        let mut done = 0;
        while let Some(&actor) = actors.get(done) {
            let position = self.position(actor);
            let process = position.at.process.index();
            if matches!(position.ending, Some(Ending::Returned | Ending::Dead))
                || done > 0 && is_trusted[process]
            {
                return None;
            }
            done += 1;
            if program.processes[process].is_service && !position.is_midway {
                for peer in self.heard(actor) {
                    if !actors.contains(&peer) {
                        actors.push(peer);
                    }
                }
            }
        }
        Some(actors)
    }

    /// The refusal if `goal` is lost here.
    pub fn refusal(&self, goal: Goal) -> Refusal {
        match goal {
            Goal::Acts(process) => {
                Refusal::new(Reason::MayWait, self.position(self.debtor(process)).at)
            }
            Goal::IsRead(link) => {
                let oldest = self.rules.cells.links.queues.oldest(links::queue(self.wire(link)));
                let message = &self.rules.program.messages[oldest.expect("it is unread") as usize];
                Refusal::new(Reason::MayGoUnread, message.at)
            }
            Goal::FinalStep | Goal::Rest => unreachable!("nobody owes these"),
        }
    }

    /// The links that hold up a send.
    pub fn full_links(&self) -> impl Iterator<Item = usize> {
        let actors = self.rules.program.singles.iter().copied().chain(self.members());
        actors.flat_map(|actor| self.talks(actor)).filter_map(|(talk, wire, _)| {
            let is_send = matches!(talk.operation, Operation::Send { .. });
            (is_send && self.rules.cells.links.is_full(talk.link, wire)).then_some(talk.link)
        })
    }

    fn members(&self) -> std::ops::Range<usize> {
        self.rules.program.first_exact()..self.row.len()
    }

    fn cell(&self, member: usize) -> &[u32] {
        self.rules.cells.row(cell_of(self.row[member]))
    }

    fn spotlit(&self) -> usize {
        self.members().find(|&member| self.row[member] & SPOTLIT != 0).expect("it stays exact")
    }

    /// Who has to act for `process`.
    fn debtor(&self, process: usize) -> usize {
        if self.rules.program.processes[process].is_family { self.spotlit() } else { process }
    }

    fn position(&self, actor: usize) -> &Position {
        self.rules.program.position(match self.members().contains(&actor) {
            true => self.rules.cells.place(cell_of(self.row[actor])),
            false => self.row[actor],
        })
    }

    /// The wire of `link` that a goal is about.
    fn wire(&self, link: usize) -> u32 {
        let link = self.rules.program.links[link];
        link.family.map_or(self.row, |_| self.cell(self.spotlit()))[link.wire]
    }

    /// Each communication that `actor` stands at, with its wire and the member that it names.
    fn talks(&self, actor: usize) -> impl Iterator<Item = (Talk, u32, Option<usize>)> {
        self.position(actor).arms.iter().filter_map(move |arm| {
            let Deed::Talk(talk) = arm.deed else { return None };
            let (wire, member) = match talk.slot {
                Some(slot) if self.rules.is_parked(self.row, slot) => return None,
                _ if self.members().contains(&actor) => (self.cell(actor)[talk.wire], None),
                _ => self.rules.wire_of(self.row, talk),
            };
            Some((talk, wire, member))
        })
    }

    /// Those that `actor` listens to, over a connection that it has not lost.
    fn heard(&self, actor: usize) -> Vec<usize> {
        let mut heard = Vec::new();
        for (talk, wire, member) in self.talks(actor) {
            let is_ghost = member.is_some_and(|member| self.row[member] & GHOST != 0);
            if talk.operation.listens() && wire & SILENT == 0 && !is_ghost {
                heard.push(member.unwrap_or(self.rules.program.links[talk.link].from));
            }
        }
        for arm in &self.position(actor).arms {
            if let Deed::Draw(draw) = arm.deed
                && matches!(draw.source, Source::Next | Source::AsReady)
            {
                heard.extend(self.members().filter(|&member| {
                    self.rules.is_pending(draw, cell_of(self.row[member]))
                        && self.cell(member)[draw.wire] & SILENT == 0
                }));
            }
        }
        heard
    }
}

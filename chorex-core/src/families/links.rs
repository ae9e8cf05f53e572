//! What a communication does to a wire: the word that holds a link's queue and its flags.

use super::Reason;
use super::program::{Arm, Deed, Operation, Position, Program, Talk};
use super::queues::{EMPTY, Followers, Queues};
use super::reason::Refusal;
use crate::check::Point;

/// The receiver has closed the link.
pub(super) const CLOSED: u32 = 1;
/// The sender has returned.
pub(super) const RETURNED: u32 = 2;
/// Nothing more gets through, so the receiver takes the sender for failed.
pub(super) const SILENT: u32 = 4;
/// `next()` has yielded the sender for its failure.
pub(super) const DISMISSED: u32 = 8;
/// The sender is a doomed single process, which may lose this member at any time.
pub(super) const FRAGILE: u32 = 16;
const FLAG_BITS: u32 = 5;
const FLAGS: u32 = (1 << FLAG_BITS) - 1;

#[inline(always)]
pub(super) fn queue(wire: u32) -> u32 {
    wire >> FLAG_BITS
}

#[inline(always)]
pub(super) fn has_message(wire: u32) -> bool {
    queue(wire) != EMPTY
}

/// Whether the sender has ended in either way, and all that it sent has been taken.
#[inline(always)]
pub(super) fn has_ended(wire: u32) -> bool {
    !has_message(wire) && wire & (RETURNED | SILENT) != 0
}

/// Sets `flag`, unless the wire is silent, and so tells nothing more of its sender.
pub(super) fn tell(wire: u32, flag: u32) -> u32 {
    if wire & SILENT == 0 { wire | flag } else { wire }
}

pub(super) fn close(wire: u32) -> u32 {
    wire & FLAGS & !DISMISSED | CLOSED
}

/// The wire once its sender has lost it. What was sent can still be read.
pub(super) fn mute(wire: u32) -> u32 {
    wire & !RETURNED | SILENT
}

/// The wire once its receiver has lost it.
pub(super) fn cut(wire: u32) -> u32 {
    wire & (CLOSED | DISMISSED | FRAGILE) | SILENT
}

/// The two ways in which a process can lose a connection, as its outgoing and incoming wires.
pub(super) fn losses(outgoing: u32, incoming: u32) -> [(u32, u32); 2] {
    [(mute(outgoing), incoming), (mute(outgoing), cut(incoming))]
}

/// How much a link holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Room {
    pub capacity: usize,
    /// Set if the link may hold any number more. This many of them are known one by one.
    pub stretch: Option<usize>,
}

/// One way in which a communication can happen.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub wire: u32,
    /// Whether it needs no event, and no room beyond the capacity.
    pub is_sure: bool,
    /// Whether no run without events can undo it.
    pub is_final: bool,
    pub taken: Option<u32>,
}

/// How the links have been used so far.
#[derive(Clone)]
pub(super) struct Usage {
    /// For each link, whether its being full has held up a send.
    pub was_full: Box<[bool]>,
    /// For each arm, the messages that it has sent or taken.
    pub messages: Box<[Vec<u32>]>,
}

pub(super) struct Links<'a> {
    program: &'a Program,
    rooms: &'a [Room],
    pub queues: Queues,
    pub usage: Usage,
}

impl<'a> Links<'a> {
    pub fn new(program: &'a Program, rooms: &'a [Room], followers: Followers) -> Self {
        let usage = Usage {
            was_full: vec![false; rooms.len()].into(),
            messages: vec![Vec::new(); program.arm_count].into(),
        };
        Self { program, rooms, queues: Queues::new(followers), usage }
    }

    /// Whether a send on `wire` of `link` may have to wait.
    #[inline(always)]
    pub fn is_full(&self, link: usize, wire: u32) -> bool {
        wire & (CLOSED | SILENT) == 0 && self.queues.len(queue(wire)) >= self.rooms[link].capacity
    }

    /// Adds to `effects` each way in which `arm` of `position` can do `talk` on `wire`. A doomed
    /// process owes nothing, so what would be its fault only blocks it.
    pub fn perform(
        &mut self,
        (position, arm, talk): (&Position, &Arm, Talk),
        wire: u32,
        is_doomed: bool,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Refusal> {
        let plain = Effect { wire, is_sure: true, is_final: false, taken: None };
        let fault = |reason| match is_doomed {
            true => Ok(()),
            false => Err(Refusal::new(reason, Point { node: arm.node, ..position.at })),
        };
        match talk.operation {
            Operation::Send { message } => effects.extend(self.send(arm, talk, message, plain)),
            Operation::Close => {
                effects.push(Effect { wire: close(wire), is_final: wire & CLOSED == 0, ..plain });
            }
            _ if wire & CLOSED != 0 => return fault(Reason::ListensAfterClose),
            Operation::Peek if has_message(wire) => effects.push(plain),
            Operation::Ended { has_failed } if has_ended(wire) => {
                if has_failed.is_none_or(|has_failed| has_failed == (wire & SILENT != 0)) {
                    effects.push(plain);
                }
            }
            Operation::Peek | Operation::Ended { .. } => {}
            Operation::Take { pattern, is_first } => {
                let Some(message) = self.queues.oldest(queue(wire)) else { return Ok(()) };
                let kind = self.program.messages[message as usize].kind;
                let takes = |other: &Arm| match other.deed {
                    Deed::Talk(Talk { link, slot, operation, .. }) => {
                        matches!(operation, Operation::Take { pattern, .. } if pattern.takes(kind))
                            && (link, slot) == (talk.link, talk.slot)
                    }
                    _ => false,
                };
                if pattern.takes(kind) {
                    self.take(arm, message, wire, effects);
                } else if is_first && !position.arms.iter().any(takes) {
                    return fault(Reason::Mismatch);
                }
            }
        }
        Ok(())
    }

    fn send(&mut self, arm: &Arm, talk: Talk, message: u32, plain: Effect) -> Option<Effect> {
        let (room, mut effect) = (self.rooms[talk.link], plain);
        if plain.wire & (CLOSED | SILENT) == 0 {
            self.queues.note(queue(plain.wire), message);
            effect.is_sure = !self.is_full(talk.link, plain.wire);
            if !effect.is_sure && room.stretch.is_none() {
                self.usage.was_full[talk.link] = true;
                return None;
            }
            let known = room.capacity.saturating_add(room.stretch.unwrap_or(0));
            let longer = self.queues.push(queue(plain.wire), message, known);
            effect.wire = longer << FLAG_BITS | plain.wire & FLAGS;
        }
        self.note_use(arm, message);
        Some(effect)
    }

    fn take(&mut self, arm: &Arm, message: u32, wire: u32, effects: &mut Vec<Effect>) {
        self.note_use(arm, message);
        // No sure move adds to a long queue, so each of its messages is taken only once.
        let is_long = self.queues.len(queue(wire)) == usize::MAX;
        let is_final = is_long || wire & (RETURNED | SILENT) != 0;
        for &rest in self.queues.rests(queue(wire)) {
            let wire = rest << FLAG_BITS | wire & FLAGS;
            effects.push(Effect { wire, is_sure: true, is_final, taken: Some(message) });
        }
    }

    fn note_use(&mut self, arm: &Arm, message: u32) {
        let messages = &mut self.usage.messages[arm.id];
        if !messages.contains(&message) {
            messages.push(message);
        }
    }
}

//! The shape of a value: all that serde says about it, apart from its numbers and its text.
//!
//! A *step* is one such fact, like "field 2 is `price`" or "a signed integer". It is taken at a
//! *place*, which is a hash of the steps that lead there from the top of the value. The *check* of
//! a message is a hash of the sum of all places reached, so the order of a map does not matter.
//!
//! A check only shows that two shapes differ. So that an error can say where, the sender *notes*
//! each step the first time that it is taken on a link.

use serde::Deserialize;

use super::writer::append_number;

/// A sender stops noting steps at this many bytes, since a recursive type has places without end.
const MOST_SENT_BYTES: usize = 16 * 1024;
/// The same for a receiver that traces one value.
const MOST_THOROUGH_BYTES: usize = 256 * 1024;
/// The top of a payload is at the number of its variant. Other places are hashes, and far higher.
const TOP_PLACES: u64 = 1 << 16;
const LONGEST_NOTED_NAME: usize = 200;
const FIRST_SLOTS: usize = 64;
const FIRST_BYTES: usize = 512;

/// Types that postcard writes alike, such as `u32` and `u64`, are of one kind. The numbers of the
/// kinds are part of the wire format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) enum Kind {
    Unit,
    Bool,
    U8,
    I8,
    Unsigned,
    Signed,
    F32,
    F64,
    Char,
    Text,
    None,
    EmptyList,
    Some,
    List,
    /// The number is its length.
    Tuple,
    Field,
    /// Ends a struct. The number is that of its fields.
    End,
    Variant,
}

impl Kind {
    /// Those of the values that have no other inside them.
    pub(super) const SIMPLE: [Self; 12] = [
        Self::Unit,
        Self::Bool,
        Self::U8,
        Self::I8,
        Self::Unsigned,
        Self::Signed,
        Self::F32,
        Self::F64,
        Self::Char,
        Self::Text,
        Self::None,
        Self::EmptyList,
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) struct Step<'a> {
    #[serde(with = "postcard::fixint::le")]
    pub(super) place: u64,
    pub(super) kind: Kind,
    pub(super) number: u32,
    pub(super) name: &'a str,
}

impl Step<'_> {
    /// The place that it leads to.
    #[inline(always)]
    pub(super) fn target(self) -> u64 {
        let start = mix(u64::from(self.number) << 8 | (self.kind as u64 + 1));
        mix(self.place ^ crate::wire::fnv(start, self.name.bytes()))
    }
}

#[inline(always)]
fn mix(bits: u64) -> u64 {
    let product = u128::from(bits) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// Follows a writer or a reader through one value.
pub(super) struct Tracer<'a> {
    /// Where the next step is taken.
    pub(super) place: u64,
    sum: u64,
    notes: Option<&'a mut Notes>,
}

impl<'a> Tracer<'a> {
    /// For the payload of a lane's variant.
    #[inline(always)]
    pub(super) fn new(variant: u32, notes: Option<&'a mut Notes>) -> Self {
        Self { place: variant.into(), sum: 0, notes }
    }

    pub(super) fn thorough(variant: u32, notes: &'a mut Notes) -> Self {
        notes.is_thorough = true;
        Self::new(variant, Some(notes))
    }

    /// Takes a step, and returns the place that it leads to.
    #[inline(always)]
    pub(super) fn step(&mut self, kind: Kind, number: usize, name: &str) -> u64 {
        let step = Step { place: self.place, kind, number: number as u32, name };
        // Bytes come in great numbers. As the only kind to count for nothing, they are still told
        // from all others.
        if kind == Kind::U8 && !self.notes.as_ref().is_some_and(|notes| notes.is_thorough) {
            return self.place;
        }
        let target = step.target();
        self.sum = self.sum.wrapping_add(if kind == Kind::U8 { 0 } else { target });
        // This is inlined for every number and field, so all that can be is left to a call.
        if let Some(notes) = &mut self.notes
            && (kind as u8 > Kind::EmptyList as u8 || self.place >= TOP_PLACES || notes.is_thorough)
        {
            notes.note(step.place, target, kind, step.number, name);
        }
        self.place = target;
        target
    }

    #[inline(always)]
    pub(super) fn simple(&mut self, kind: Kind) -> u64 {
        self.step(kind, 0, "")
    }

    /// Starts a list, a map or a string of bytes, and returns the place of its items.
    #[inline(always)]
    pub(super) fn list(&mut self, length: usize) -> u64 {
        if length == 0 { self.simple(Kind::EmptyList) } else { self.simple(Kind::List) }
    }

    /// Notes the names that a reader knows for the fields of a struct or the variants of an enum.
    #[inline(always)]
    pub(super) fn know(&mut self, names: &'static [&'static str]) {
        if let Some(notes) = &mut self.notes {
            notes.know(names);
        }
    }

    /// Makes the check differ from any writer's, because the steps so far may be untrue.
    pub(super) fn doubt(&mut self) {
        self.sum = self.sum.wrapping_add(1);
    }

    #[inline(always)]
    pub(super) fn check(&self) -> u32 {
        mix(self.sum) as u32
    }
}

/// Steps in the order in which they were first taken.
#[derive(Debug, Default)]
pub(super) struct Notes {
    /// The steps, encoded. A sender keeps only those that it has yet to send.
    bytes: Vec<u8>,
    /// Their targets, in a hash table with linear probing whose empty slots are 0. Nearly every
    /// step of every message is looked up, so this is not a `HashSet`, which takes far longer.
    slots: Vec<u64>,
    count: u32,
    total_bytes: u32,
    /// Whether to note even a `u8` and a simple payload, which a sender leaves to be inferred.
    is_thorough: bool,
    known_names: Vec<&'static [&'static str]>,
}

impl Notes {
    #[inline(never)]
    fn note(&mut self, place: u64, target: u64, kind: Kind, number: u32, name: &str) {
        let (mask, mut slot) = (self.slots.len().wrapping_sub(1), target as usize);
        loop {
            match self.slots.get(slot & mask) {
                Some(&known) if known == target => return,
                Some(0) | None => return self.add(place, target, kind, number, name),
                Some(_) => slot = slot.wrapping_add(1),
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn add(&mut self, place: u64, target: u64, kind: Kind, number: u32, name: &str) {
        let most = if self.is_thorough { MOST_THOROUGH_BYTES } else { MOST_SENT_BYTES };
        if self.total_bytes as usize >= most {
            return;
        } else if 2 * self.count as usize >= self.slots.len() {
            self.grow();
        }
        self.insert(target);
        let name = &name[..name.floor_char_boundary(LONGEST_NOTED_NAME)];
        let start = self.bytes.len();
        if start == 0 {
            self.bytes.reserve(FIRST_BYTES);
        }
        // A `Step`, by hand, since a short run does this for every field of its messages.
        self.bytes.extend_from_slice(&place.to_le_bytes());
        for number in [kind as u64, number.into(), name.len() as u64] {
            append_number(&mut self.bytes, number);
        }
        self.bytes.extend_from_slice(name.as_bytes());
        self.total_bytes += (self.bytes.len() - start) as u32;
        self.count += 1;
    }

    fn grow(&mut self) {
        let larger = vec![0; FIRST_SLOTS.max(2 * self.slots.len())];
        for target in std::mem::replace(&mut self.slots, larger) {
            self.insert(target);
        }
    }

    fn insert(&mut self, target: u64) {
        let mask = self.slots.len() - 1;
        let mut slot = target as usize & mask;
        while self.slots[slot] != 0 {
            slot = (slot + 1) & mask;
        }
        self.slots[slot] = target;
    }

    #[inline(never)]
    fn know(&mut self, names: &'static [&'static str]) {
        if !self.known_names.iter().any(|&known| std::ptr::eq(known, names)) {
            self.known_names.push(names);
        }
    }

    pub(super) fn knows(&self, name: &str) -> bool {
        self.known_names.iter().any(|names| names.contains(&name))
    }

    /// Adds the steps that have not been sent to a message, and returns how many bytes they take.
    #[inline]
    pub(super) fn send_new(&mut self, message: &mut Vec<u8>) -> u16 {
        let length = self.bytes.len();
        if length > 0 {
            self.move_to(message);
        }
        length as u16
    }

    #[cold]
    fn move_to(&mut self, message: &mut Vec<u8>) {
        message.extend_from_slice(&std::mem::take(&mut self.bytes));
    }

    pub(super) fn receive(&mut self, notes: &[u8]) {
        let room = (2 * MOST_SENT_BYTES).saturating_sub(self.bytes.len());
        self.bytes.extend_from_slice(&notes[..notes.len().min(room)]);
    }

    /// Whether the sender that these came from has noted all its steps.
    pub(super) fn are_complete(&self) -> bool {
        self.bytes.len() < MOST_SENT_BYTES
    }

    pub(super) fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let step;
            (step, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(step)
        })
    }
}

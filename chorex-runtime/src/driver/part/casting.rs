//! Whether the players of a `run_with` fit the roles of its module.
//!
//! A macro sees only its own module, so generated code has rustc work this out in a constant.

use crate::protocol::{Definition, Protocol, Replicas};

/// What one `run_with` says.
#[derive(Debug)]
pub struct Casting<'a> {
    /// The module that it runs.
    pub part: &'static Protocol,
    /// The modules that the players which it meets run under the same name.
    pub namesakes: &'a [&'static Protocol],
    /// Its own role, the name of its process, and the size of that process's family.
    pub own: (&'static str, &'static str, Replicas),
    /// The same for each role that it names. One member of a family is `Single` here.
    pub named: &'a [(&'static str, &'static str, Replicas)],
}

/// The text of an error. Constants cannot format, so it is put together in place.
#[derive(Debug)]
pub struct Objection {
    bytes: [u8; 1024],
    length: usize,
}

impl Objection {
    const fn new(pieces: &[&str]) -> Option<Self> {
        let (mut objection, mut piece) = (Self { bytes: [0; 1024], length: 0 }, 0);
        while piece < pieces.len() {
            objection.push(pieces[piece]);
            piece += 1;
        }
        Some(objection)
    }

    /// Leaves out a piece that does not fit.
    const fn push(&mut self, piece: &str) {
        let (_, free) = self.bytes.split_at_mut(self.length);
        if let Some((space, _)) = free.split_at_mut_checked(piece.len()) {
            space.copy_from_slice(piece.as_bytes());
            self.length += piece.len();
        }
    }

    const fn push_number(&mut self, number: usize) {
        if number >= 10 {
            self.push_number(number / 10);
        }
        self.push("0123456789".split_at(number % 10).1.split_at(1).0);
    }

    const fn push_size(&mut self, replicas: Replicas) {
        let (least, most) = bounds(replicas);
        self.push_number(least);
        if most == usize::MAX {
            self.push(" or more");
        } else if most > least {
            self.push(" to ");
            self.push_number(most);
        }
    }

    /// The text.
    pub const fn text(&self) -> &str {
        match str::from_utf8(self.bytes.split_at(self.length).0) {
            Ok(text) => text,
            Err(_) => "",
        }
    }
}

const fn equal(left: &str, right: &str) -> bool {
    let (left, right, mut at) = (left.as_bytes(), right.as_bytes(), 0);
    while at < left.len() && at < right.len() && left[at] == right[at] {
        at += 1;
    }
    at == left.len() && at == right.len()
}

const fn bounds(replicas: Replicas) -> (usize, usize) {
    match replicas {
        Replicas::Single => (1, 1),
        Replicas::Fixed(size) => (size, size),
        Replicas::Between(least, most) => (least, most),
        Replicas::AtLeast(least) => (least, usize::MAX),
        Replicas::Open => (0, usize::MAX),
    }
}

impl Protocol {
    /// The position of the definition with this name.
    pub(crate) const fn position_of(&self, name: &str) -> Option<usize> {
        let mut at = 0;
        while at < self.definitions.len() && !equal(self.definitions[at].name, name) {
            at += 1;
        }
        if at < self.definitions.len() { Some(at) } else { None }
    }

    const fn has_lane_within(&self, definition: usize) -> bool {
        let mut at = 0;
        while at < self.lanes.len() {
            if self.lanes[at].from == definition && self.lanes[at].to == definition {
                return true;
            }
            at += 1;
        }
        false
    }
}

/// Returns from a function with the objection that `$check` has, if it has one.
macro_rules! heed {
    ($check:expr) => {
        if let Some(objection) = $check {
            return Some(objection);
        }
    };
}

impl Casting<'_> {
    /// The first thing that is wrong.
    pub const fn objection(&self) -> Option<Objection> {
        let mut at = 0;
        while at < self.namesakes.len() {
            heed!(self.against_namesake(self.namesakes[at]));
            at += 1;
        }
        at = 0;
        while at < self.named.len() {
            heed!(self.against_name(self.named[at].0));
            at += 1;
        }
        at = 0;
        while at < self.part.definitions.len() {
            heed!(self.against_role(at));
            at += 1;
        }
        if self.part.can_end {
            return None;
        }
        Objection::new(&[
            "`",
            self.part.name,
            "` cannot be a part: it can get into a loop that it never leaves, and its players \
             would wait for ever\nhelp: give each of its loops a way out",
        ])
    }

    const fn against_namesake(&self, other: &Protocol) -> Option<Objection> {
        if equal(other.path, self.part.path) {
            return None;
        }
        Objection::new(&[
            "the players of a part must run one module, but this one runs `",
            self.part.path,
            "` and another runs `",
            other.path,
            "`",
        ])
    }

    const fn against_name(&self, role: &str) -> Option<Objection> {
        if self.part.position_of(role).is_some() {
            return None;
        }
        let start = ["`", self.part.name, "` has no role `", role, "`\nhelp: its roles are "];
        let (mut objection, mut at) = (Objection::new(&start).unwrap(), 0);
        while at < self.part.definitions.len() {
            objection.push(if at == 0 { "`" } else { ", `" });
            objection.push(self.part.definitions[at].name);
            objection.push("`");
            at += 1;
        }
        Some(objection)
    }

    const fn against_role(&self, position: usize) -> Option<Objection> {
        let (role, part) = (&self.part.definitions[position], self.part.name);
        let (name, (own_role, process, own_size), mut at) = (role.name, self.own, 0);
        if matches!(role.replicas, Replicas::Open) {
            let why = "` is an open family, and all players of a part meet before it starts";
            return Objection::new(&["`", part, "` cannot be a part: `", name, why]);
        }
        while at < self.named.len() {
            if equal(self.named[at].0, name) {
                return self.against_player(role, self.named[at].1, self.named[at].2);
            }
            at += 1;
        }
        if !equal(name, own_role) {
            let help = "` here\nhelp: add `";
            let pieces = ["nobody plays `", name, "` of `", part, help, name, " = ..`"];
            return Objection::new(&pieces);
        } else if role.is_family() {
            heed!(self.against_player(role, process, own_size));
        }
        if !self.part.has_lane_within(position) {
            return None;
        }
        let why = "` talk to each other, so their players must meet\nhelp: add `";
        Objection::new(&["the members of `", name, "` in `", part, why, name, " = ", process, "`"])
    }

    const fn against_player(
        &self,
        role: &Definition,
        player: &str,
        size: Replicas,
    ) -> Option<Objection> {
        let ((least, most), (fewest, greatest)) = (bounds(role.replicas), bounds(size));
        let start = ["`", role.name, "` of `", self.part.name];
        let mut objection = Objection::new(&start).unwrap();
        if !role.is_family() {
            if matches!(size, Replicas::Single) {
                return None;
            }
            objection.push("` is a single process, so one member must play it and not all of `");
            objection.push(player);
            objection.push("`");
            return Some(objection);
        } else if !matches!(size, Replicas::Single) && least <= fewest && greatest <= most {
            return None;
        }
        objection.push("` is a family of ");
        objection.push_size(role.replicas);
        objection.push(", but `");
        objection.push(player);
        match size {
            Replicas::Single => objection.push("` is a single process"),
            Replicas::Open => objection.push("` is open"),
            _ => {
                objection.push("` has ");
                objection.push_size(size);
            }
        }
        Some(objection)
    }
}

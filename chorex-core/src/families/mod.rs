//! The proof that a network cannot stick, whatever the sizes of its families.

use std::fmt;

use crate::ProcessId;
use crate::check::{Link, Options, Point, Traffic};
use crate::template::Model;

/// No run of an outline can stick, at any size.
#[derive(Debug)]
pub struct Proof {
    /// The links. Those of a representative stand for each member's.
    pub links: Vec<Link>,
    /// Which ends meet.
    pub traffic: Traffic,
    /// What the proof cost.
    pub states: usize,
}

/// The proof has failed. The outline may be safe all the same.
#[derive(Debug)]
pub struct Unproved {
    /// Why.
    pub reason: Reason,
    /// Where.
    pub at: Point,
    /// What the attempt cost.
    pub states: usize,
}

/// Why a proof has failed.
#[derive(Debug)]
pub enum Reason {
    /// The outline has a form that the proof cannot model.
    Unsupported,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the proof cannot model this")
    }
}

/// Tries to prove `outline`.
pub fn prove(outline: &Model, _options: &Options) -> Result<Proof, Unproved> {
    let process = ProcessId::new(0);
    let at = Point { process, node: outline.network.process(process).entry };
    Err(Unproved { reason: Reason::Unsupported, at, states: 0 })
}

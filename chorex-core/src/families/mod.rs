//! One proof that a network cannot stick, however many members its families have.
//! `docs/every-size.md` explains why it is sound.
//!
//! A *cell* is the state of one member, with its links. A *core* is the single processes, their
//! links, and the cells of the few members that are kept *exact*, such as one that a process
//! is talking to. A core's *pool* is the set of cells that the other members may be in, each any
//! number of times.
//!
//! | Files | Job |
//! |---|---|
//! | `compile/`, `program` | turn an outline into flat tables |
//! | `queues`, `links`, `cells`, `cores`, `steps`, `draws` | states and moves |
//! | `pools`, `invariant` | cover every reachable state, and find mismatches |
//! | `goals`, `arena`, `game`, `prover` | show that nobody and nothing waits for ever |
//! | `attempts`, `traffic` | choose the capacities, and give the result |
//!
//! Only the macros use this. It may change in any release.

mod arena;
mod attempts;
mod cells;
mod compile;
mod cores;
mod draws;
mod game;
mod goals;
mod invariant;
mod links;
mod pools;
mod program;
mod prover;
mod queues;
mod reason;
mod steps;
mod table;
mod traffic;

pub use reason::Reason;

use crate::check::{Link, Options, Point, Traffic};
use crate::template::Model;

/// What holds of a network at every size.
#[derive(Clone, Debug)]
pub struct Proof {
    /// Every link that some process mentions. Those of a representative stand for each member's.
    pub links: Vec<Link>,
    /// Which ends are used, and which meet.
    pub traffic: Traffic,
    /// What the proof cost, in the unit of [`Options::max_states`].
    pub states: usize,
}

/// Why there is no proof. The network may be safe all the same.
#[derive(Clone, Debug)]
pub struct Unproved {
    /// What stopped the proof.
    pub reason: Reason,
    /// Where.
    pub at: Point,
    /// What the attempt cost, in the unit of [`Options::max_states`].
    pub states: usize,
}

/// Proves that `outline` cannot stick at any size of its families.
///
/// # Errors
///
/// If it may stick, is outside the class that the proof covers, or is too large.
pub fn prove(outline: &Model, options: &Options) -> Result<Proof, Unproved> {
    let program = compile::compile(outline).map_err(|refusal| refusal.after(0))?;
    attempts::prove(&program, options)
}

//! Checks the network for deadlock, and finds the type and the capacity of each link.
//!
//! - Assumes: a lowered program, which is incomplete if there were errors.
//! - Ensures: without errors, no run can stick, and the ends that can meet share one type.
//! - Reports: each way to stick, an index that names no member, and a message with no type.

mod fingerprint;
mod lanes;
mod model;
mod payloads;
mod report;

use chorex_core::Extraction;
use chorex_core::check::Traffic;
use chorex_core::template::Model;

use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::Errors;
pub use lanes::{Lane, Lanes, TypedEnd};
pub use payloads::Payload;

/// All that generating the module needs to know.
pub struct Findings {
    pub lanes: Lanes,
    /// `None` after any error.
    pub accepted: Option<Accepted>,
    /// By this, peers on different machines know that they run the same protocol.
    pub fingerprint: u64,
}

/// A network that cannot stick.
pub struct Accepted {
    pub model: Model,
    pub extraction: Extraction,
    pub traffic: Traffic,
}

pub fn analyse(module: &Module, program: &Program, errors: &mut Errors) -> Findings {
    // A rejected network pairs its sends and receives wrongly, so it says nothing of their types.
    let accepted = if errors.is_empty() { check(module, program, errors) } else { None };
    let lanes = Lanes::new(module, program, accepted.as_ref(), errors);
    let accepted = accepted.filter(|_| errors.is_empty());
    let fingerprint = (accepted.as_ref())
        .map_or(0, |accepted| fingerprint::fingerprint(module, &accepted.model, &lanes));
    Findings { lanes, accepted, fingerprint }
}

fn check(module: &Module, program: &Program, errors: &mut Errors) -> Option<Accepted> {
    let model = model::unroll(module, program, errors)?;
    let extraction = chorex_core::extract(&model.network, &module.options);
    if !extraction.analysis.is_accepted() {
        report::explain(module, program, &model, &extraction.analysis, errors);
        return None;
    }
    let traffic = extraction.analysis.traffic(&model.network);
    Some(Accepted { model, extraction, traffic })
}

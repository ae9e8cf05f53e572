//! Checks the network for deadlock, and finds the type and the capacity of each link.
//!
//! - Assumes: a lowered program, which is incomplete if there were errors.
//! - Ensures: without errors, no run can stick, and the ends that can meet share one type.
//! - Reports: each way to stick, an index that names no member, and a message with no type.

mod endless;
mod fingerprint;
mod lanes;
mod model;
mod monitors;
mod payloads;
mod report;
mod sure_types;
mod values;

use chorex_core::Extraction;
use chorex_core::check::Traffic;
use chorex_core::template::{Checked, Model};

use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::Errors;
pub use endless::endless_steps;
pub use lanes::{Lane, Lanes, TypedEnd};
pub use monitors::{Case, Monitors};
pub use payloads::Payload;

/// All that generating the module needs to know.
pub struct Findings {
    pub lanes: Lanes,
    pub monitors: Monitors,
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
    let monitors = (accepted.as_ref().filter(|_| errors.is_empty()))
        .map(|accepted| Monitors::new(module, program, accepted, &lanes, errors))
        .unwrap_or_default();
    let accepted = accepted.filter(|_| errors.is_empty());
    let fingerprint = (accepted.as_ref())
        .map_or(0, |accepted| fingerprint::fingerprint(module, program, &accepted.model, &lanes));
    Findings { lanes, monitors, accepted, fingerprint }
}

fn check(module: &Module, program: &Program, errors: &mut Errors) -> Option<Accepted> {
    match model::check(module, program, errors)? {
        Checked::Accepted(model, extraction) => {
            let traffic = extraction.analysis.traffic(&model.network);
            Some(Accepted { model: *model, extraction: *extraction, traffic })
        }
        Checked::Refused { model, analysis, gave_up } => {
            report::explain(module, program, (&model, &analysis), gave_up, errors);
            None
        }
    }
}

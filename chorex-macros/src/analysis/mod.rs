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
mod paths;
mod payloads;
mod refusals;
mod report;
mod sure_types;
mod values;

use std::collections::BTreeSet;

use chorex_core::Site;
use chorex_core::template::{Accepted, Replicas};

use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::Errors;
pub use lanes::{Lane, Lanes, Room, Ticket, TypedEnd, Variant};
pub use monitors::{Binding, Case, Monitors};
pub use paths::{Action, Paths, Whom};
pub use payloads::Payload;

/// All that generating the module needs to know.
pub struct Findings {
    pub lanes: Lanes,
    pub monitors: Monitors,
    /// By definition, if the module has stand-ins.
    pub paths: Vec<Paths>,
    /// `None` after any error.
    pub accepted: Option<Accepted>,
    /// By this, peers on different machines know that they run the same protocol.
    pub fingerprint: u64,
    /// The steps by which a process goes on alone for ever.
    pub endless_steps: BTreeSet<Site>,
    /// Whether a run can always still end, as that of a part must.
    pub can_end: bool,
}

impl Findings {
    /// Whether one proof covers every size of a family, so that its members are all alike.
    pub fn is_uniform(&self, module: &Module, definition: usize) -> bool {
        match (&self.accepted, module.definitions[definition].replicas) {
            (Some(accepted), _) => accepted.cases[0].model.sizes[definition].is_none(),
            (None, size) => matches!(size, Some(Replicas::AtLeast(_) | Replicas::Open)),
        }
    }
}

pub fn analyse(module: &Module, program: &Program, errors: &mut Errors) -> Findings {
    // A rejected network pairs its sends and receives wrongly, so it says nothing of their types.
    let accepted = if errors.is_empty() { model::check(module, program, errors) } else { None };
    let lanes = Lanes::new(module, program, accepted.as_ref(), errors);
    let monitors = (accepted.as_ref().filter(|_| errors.is_empty()))
        .map(|accepted| Monitors::new(module, program, accepted, &lanes, errors))
        .unwrap_or_default();
    let paths = (accepted.as_ref().filter(|_| errors.is_empty()))
        .map(|accepted| paths::paths(module, program, accepted, &lanes, errors))
        .unwrap_or_default();
    let accepted = accepted.filter(|_| errors.is_empty());
    let fingerprint = (accepted.as_ref())
        .map_or(0, |accepted| fingerprint::fingerprint(module, program, accepted, &lanes));
    let endless_steps = (accepted.as_ref().and_then(|accepted| accepted.cases.last()))
        .map(|case| endless::endless_steps(&case.model))
        .unwrap_or_default();
    let can_end = accepted.as_ref().is_none_or(|accepted| accepted.can_end(&program.template));
    Findings { lanes, monitors, paths, accepted, fingerprint, endless_steps, can_end }
}

/// Such as "2 members in `worker`", for the families whose size in `sizes` the source does not
/// state.
pub fn sizes_in_words(module: &Module, sizes: &[Option<usize>]) -> Option<String> {
    let chosen =
        module.definitions.iter().zip(sizes).filter(|(of, size)| of.fixed_size() != **size);
    let words = chosen.filter_map(|(family, size)| {
        let members = match (*size)? {
            0 => "no member".to_owned(),
            1 => "1 member".to_owned(),
            size => format!("{size} members"),
        };
        Some(format!("{members} in `{}`", family.name))
    });
    words.reduce(|earlier, words| format!("{earlier} and {words}"))
}

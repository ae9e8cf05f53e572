//! The six commands.

mod check;
mod draw;
mod equiv;
mod project;
mod run;

pub use check::{check, extract};
pub use draw::draw;
pub use equiv::equiv;
pub use project::project;
pub use run::run;

use crate::report::Report;

const RAISE_STATES: &str = "`--max-states N` moves the limit";

/// The error for a `file` with races, which `command` cannot take.
fn refuse_races(file: &str, command: &str) -> Report {
    Report::new(format!("{file} has races, which {command} does not support"))
}

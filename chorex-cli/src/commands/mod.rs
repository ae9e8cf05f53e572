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

const RAISE_STATES: &str = "`--max-states N` moves the limit";

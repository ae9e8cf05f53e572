//! Stand-ins: scripts that take the place of a process, on its own ports.
//!
//! rustc holds a script to the types of the messages, by way of `messages`. As it runs, `script`
//! holds it to the orders of communications that the real process has, which are in `paths`.
//! At the end, `ledger` finds any message that nobody read.

mod ends;
mod ledger;
mod messages;
mod paths;
mod peer;
mod script;

pub use self::ends::{Ends, Links};
pub(crate) use self::ledger::Ledger;
pub use self::messages::{Carries, Label, NoMessage, Value, Variants, Which};
pub use self::paths::{Action, Closing, Paths, Step, Waypoint, Whom};
pub use self::peer::{Members, Messaging, Peer};
pub use self::script::{Peers, Script, play};

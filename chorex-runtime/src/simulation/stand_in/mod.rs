//! Stand-ins: scripts that take the place of a process, on its own ports.
//!
//! rustc holds a script to the types of the messages, by way of `messages`. As it runs, `script`
//! holds it to the orders of communications that the real process has, which are in `paths`.

mod ends;
mod messages;
mod paths;
mod peer;
mod script;

pub use self::ends::{Ends, Links};
pub use self::messages::{Carries, Label, NoMessage, Value, Variants, Which};
pub use self::paths::{Action, Paths, Step, Waypoint, Whom};
pub use self::peer::{Members, Messaging, Peer};
pub use self::script::{Peers, Script, play};

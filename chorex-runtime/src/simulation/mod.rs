//! Seeded simulation and stand-ins, for users' tests.
//!
//! While a seed is tried, its `World` is in a thread-local. Each `run` or `run_local` that starts
//! then has an `Actor` for each process, and simulated links in place of rings. The drivers and the
//! users' code are the usual ones.
//!
//! | File | Job |
//! |---|---|
//! | `runner` | trying seeds |
//! | `world` | what all runs of one seed share |
//! | `dice` | every choice that the seed makes |
//! | `actor` | a process, and the process that plays it if it is a role of a part |
//! | `turns` | when a process is polled |
//! | `fate` | when and how a process that may fail does so |
//! | `transit`, `link` | when messages arrive, and the messages themselves |
//! | `history`, `show` | what happened, with the text of each message |
//! | `report`, `diagram` | how that is printed |
//! | `stand_in` | scripts in place of processes |

mod actor;
mod diagram;
mod dice;
mod fate;
mod history;
mod link;
mod report;
mod runner;
mod show;
mod stand_in;
mod transit;
mod turns;
mod world;

pub(crate) use self::actor::{Actor, Actors};
pub(crate) use self::link::{SimulatedReceiver, SimulatedSender, link};
pub use self::report::FailedSeed;
pub use self::runner::Simulation;
pub(crate) use self::stand_in::Ledger;
pub use self::stand_in::{Members, Messaging, Peer};
pub(crate) use self::turns::Turns;
pub(crate) use self::world::World;

/// What generated code calls. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use super::show::{HasDebug, HasNoDebug, Shown};
    pub use super::stand_in::{
        Action, Carries, Closing, Ends, Label, Links, NoMessage, Paths, Peers, Script, Step, Value,
        Variants, Waypoint, Which, Whom, play,
    };
    pub use super::{Members, Peer};
}

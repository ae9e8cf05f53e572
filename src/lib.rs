//! Concurrent and distributed async Rust, checked for deadlock at compile time.
//!
//! Write each process as an `async fn` inside [`network!`], or write the whole protocol once in
//! [`choreography!`]. If any run could get stuck, the program does not compile.
//!
//! ```
//! chorex::network!(
//!     mod shop {
//!         async fn buyer(title: &'static str) -> usize {
//!             seller.send(title);
//!             seller.recv::<usize>()
//!         }
//!
//!         async fn seller() {
//!             let title: &str = buyer.recv();
//!             buyer.send(3 * title.len());
//!         }
//!     }
//! );
//!
//! #[tokio::main]
//! async fn main() -> Result<(), chorex::Error> {
//!     let outputs = shop::run(shop::buyer("Dune"), shop::seller()).await?;
//!     assert_eq!(outputs.buyer, 12);
//!     Ok(())
//! }
//! ```
//!
//! The features `tcp`, `tls` and `nats` let the same processes run on different machines,
//! `msgpack` adds a self-describing encoding, `tracing` adds spans and events, and `simulation`
//! runs your tests under many orders, delays and failures. None is on by default.
#![cfg_attr(docsrs, feature(doc_cfg))]

mod support;

pub use chorex_runtime::*;

/// Ways for a process to reach peers in other programs, for [`run_on`](Process::run_on).
///
/// `Tcp` is for peers at known addresses, `Nats` for peers that share a NATS server, and
/// [`Streams`](transport::Streams) for connections that you have made yourself.
// The items are listed because rustdoc does not carry their features over from another crate.
#[cfg(any(feature = "tcp", feature = "nats"))]
pub mod transport {
    #[cfg(feature = "tls")]
    pub use chorex_runtime::transport::Tls;
    pub use chorex_runtime::transport::*;
    #[cfg(feature = "tcp")]
    pub use chorex_runtime::transport::{Addresses, Tcp, TcpServer};
    #[cfg(feature = "nats")]
    pub use chorex_runtime::transport::{Nats, NatsServer, async_nats};
}

/// Seeded simulation and stand-ins, for tests.
///
#[doc = include_str!("../docs/testing.md")]
#[cfg(feature = "simulation")]
pub mod simulation {
    pub use chorex_runtime::simulation::{FailedSeed, Members, Messaging, Peer, Simulation};
}

/// Checks processes for deadlock, and generates the code that runs them.
///
#[doc = include_str!("../docs/network.md")]
#[doc = include_str!("../docs/restrictions.md")]
#[macro_export]
macro_rules! network {
    ($($module:tt)*) => {
        $crate::__private::network! { $crate; $($module)* }
    };
}

/// Projects a global protocol into the processes that [`network!`] would be given.
///
#[doc = include_str!("../docs/choreography.md")]
#[doc = include_str!("../docs/choreography-families.md")]
#[doc = include_str!("../docs/choreography-procedures.md")]
#[macro_export]
macro_rules! choreography {
    ($($module:tt)*) => {
        $crate::__private::choreography! { $crate; $($module)* }
    };
}

/// What generated code calls. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use chorex_macros::*;
    pub use chorex_runtime::__private::*;

    pub use crate::support::*;
}

/// Compiles the Rust in the rest of the manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($(#[$condition:meta])? $name:ident = $path:literal;)*) => {
            $($(#[$condition])? #[doc = include_str!($path)] mod $name {})*
        };
    }

    pages! {
        readme = "../README.md";
        errors = "../docs/errors.md";
        failures = "../docs/failures.md";
        families = "../docs/families.md";
        parts = "../docs/parts.md";
        races = "../docs/races.md";
        tutorial = "../docs/tutorial.md";
        values = "../docs/values.md";
        #[cfg(all(feature = "tcp", feature = "msgpack"))]
        messages = "../docs/messages.md";
        #[cfg(feature = "simulation")]
        stand_ins = "../docs/stand-ins.md";
        #[cfg(feature = "tcp")]
        tutorial_machines = "../docs/tutorial-machines.md";
        #[cfg(feature = "tcp")]
        serving = "../docs/serving.md";
        #[cfg(all(feature = "tls", feature = "nats"))]
        deployment = "../docs/deployment.md";
        #[cfg(feature = "tcp")]
        pools_and_servers = "../docs/pools-and-servers.md";
    }
}

/// A script cannot send what the real process never does.
///
/// ```compile_fail,E0277
/// use chorex::simulation::Messaging;
///
/// chorex::network!(
///     #[chorex(stand_ins)]
///     mod pair {
///         async fn p() { q.send(1_u8) }
///         async fn q() { p.recv::<u8>(); }
///     }
/// );
///
/// fn main() {
///     let _ = pair::stand_in::p(async |peers| peers.q.send("one").await);
/// }
/// ```
#[cfg(all(doctest, feature = "simulation"))]
mod mistyped_script {}

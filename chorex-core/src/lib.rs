//! Networks and choreographies: the deadlock check, extraction and projection behind chorex.
//!
//! A [`Network`](network::Network) gives the behaviour of each process on its own. [`check()`]
//! decides whether it can get stuck, and [`extract`] finds its
//! [`Choreography`](choreography::Choreography): the same protocol, written once for all.
//!
//! ```
//! # #[cfg(feature = "notation")] {
//! use chorex_core::check::{FaultKind, Verdict};
//! use chorex_core::network::Network;
//! use chorex_core::{Options, check, extract};
//!
//! let network: Network = "
//!     client { main { server!<question>; server?; stop } } |
//!     server { main { client?; client!<answer>; stop } }"
//!     .parse()?;
//! assert!(check(&network, &Options::default()).is_accepted());
//!
//! let choreography = extract(&network, &Options::default()).to_string();
//! assert_eq!(
//!     choreography.lines().map(str::trim).collect::<Vec<_>>(),
//!     ["main {", "client.question->server;", "server.answer->client;", "stop", "}"]
//! );
//!
//! // Here each waits for the other to speak first.
//! let stuck: Network = "p { main { q?; stop } } | q { main { p?; stop } }".parse()?;
//! let verdict = check(&stuck, &Options::default()).verdict;
//! assert!(matches!(verdict, Verdict::Rejected(faults) if faults[0].kind == FaultKind::Cycle));
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`report::explain`] puts a rejection into words, with an edit that mends it.
//!
//! The feature `notation`, which is on by default, adds what only `.sp` and `.cc` files need: their
//! parsers, projection, equivalence, the semantics with values, and graphs of states.

#![cfg_attr(docsrs, feature(doc_cfg))]

// The lint makes a new kind of step a compile error wherever it has to be handled.
#[warn(clippy::wildcard_enum_match_arm)]
pub mod check;
#[cfg(feature = "notation")]
#[warn(clippy::wildcard_enum_match_arm)]
pub mod equivalence;
#[warn(clippy::wildcard_enum_match_arm)]
pub mod extraction;
#[doc(hidden)]
pub mod families;
#[doc(hidden)]
pub mod graph;
#[warn(clippy::wildcard_enum_match_arm)]
mod model;
#[warn(clippy::wildcard_enum_match_arm)]
pub mod projection;
#[warn(clippy::wildcard_enum_match_arm)]
pub mod report;
#[cfg(feature = "notation")]
#[warn(clippy::wildcard_enum_match_arm)]
pub mod semantics;
#[doc(hidden)]
pub mod sequences;
#[doc(hidden)]
pub mod template;
#[warn(clippy::wildcard_enum_match_arm)]
mod text;

use model::ids;

pub use check::{Options, check};
pub use extraction::{Extraction, extract};
pub use ids::{ExprId, NodeId, ProcessId, Site, Symbol};
pub use model::{choreography, network, symbols};
pub use text::diagram::sequence_diagram;
#[cfg(feature = "notation")]
pub use text::notation;

#[cfg(all(doctest, feature = "notation"))]
#[doc = include_str!("../README.md")]
struct Readme;

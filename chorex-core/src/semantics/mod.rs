//! The concrete semantics of SP and CC: each process has a memory cell, and steps have labels.
//!
//! ```
//! use chorex_core::check::Mode;
//! use chorex_core::network::Network;
//! use chorex_core::semantics::{Execution, Value};
//!
//! let network: Network = "p { main { q!<* + 1>; stop } } | q { main { p?; stop } }".parse()?;
//! let mut execution = Execution::of_network(&network, Mode::Sync);
//! execution.set("p", Value::Int(41));
//!
//! let steps = execution.steps()?;
//! assert_eq!(steps[0].to_string(), "p.42->q");
//! assert!(execution.take(&steps[0])?);
//! assert_eq!(execution.cell("q"), Some(&Value::Int(42)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod choreography;
pub(crate) mod events;
mod execution;
pub(crate) mod network;
mod run;
mod step;
mod value;

pub use execution::{Ending, Execution};
pub use step::{Payload, Step, Transfer};
pub use value::{EvalError, Value};

//! Concurrent and distributed async Rust, checked for deadlock at compile time.

mod support;

pub use chorex_runtime::*;

/// Checks processes.
#[macro_export]
macro_rules! network {
    ($($module:tt)*) => {
        $crate::__private::network! { $crate; $($module)* }
    };
}

/// Projects a choreography.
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

//! The limits on parts inside parts. Each level is polled from inside the one around it, so it
//! takes stack.

use std::cell::Cell;
use std::hint::black_box;

use crate::error::{Error, ErrorKind};
use crate::protocol::Protocol;
use crate::run::RunState;

const MOST_LEVELS: u32 = 256;
/// Half of what Rust and tokio give a thread.
const MOST_STACK_BYTES: usize = 1 << 20;

thread_local! {
    /// Where the stack stood at the outermost part that this thread is polling, or 0.
    static BASE: Cell<usize> = const { Cell::new(0) };
}

fn stack_position() -> usize {
    let marker = 0_u8;
    black_box(&raw const marker).addr()
}

/// Lasts for one poll of a part.
pub(super) struct Level {
    is_outermost: bool,
}

impl Level {
    #[inline]
    pub(super) fn enter() -> Self {
        let is_outermost = BASE.get() == 0;
        if is_outermost {
            BASE.set(stack_position());
        }
        Self { is_outermost }
    }
}

impl Drop for Level {
    #[inline]
    fn drop(&mut self) {
        if self.is_outermost {
            BASE.set(0);
        }
    }
}

/// Whether there is room for `part` inside `outer`.
pub(super) fn check(outer: &RunState, part: &Protocol) -> Result<(), Error> {
    let (depth, base) = (outer.depth(), BASE.get());
    let limit = if depth >= MOST_LEVELS {
        format!("parts can be nested {MOST_LEVELS} deep")
    } else if base != 0 && base.abs_diff(stack_position()) > MOST_STACK_BYTES {
        format!("the {depth} parts around it take over {} KiB of stack", MOST_STACK_BYTES >> 10)
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::TooDeep, format!("cannot start `{}`: {limit}", part.name)))
}

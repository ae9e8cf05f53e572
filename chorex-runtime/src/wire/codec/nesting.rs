//! The limits that keep a value from overflowing the stack, or from keeping a reader busy.

use super::Coded;
use super::error::Cause;

/// The most options, lists, maps, tuples, structs and variants inside one another.
pub(super) const MAX_DEPTH: usize = 512;
/// Half the stack of a tokio worker. Very large types get there in fewer levels.
pub(super) const MAX_STACK_BYTES: usize = 1 << 20;
/// The most items of lists and maps that take no bytes, and so cost their sender nothing.
pub(super) const MAX_EMPTY_ITEMS: usize = 1 << 16;

/// How far inside a value its reader or its writer is.
#[derive(Clone, Copy)]
pub(super) struct Nesting {
    depth: usize,
    stack_start: usize,
}

impl Nesting {
    #[inline]
    pub(super) fn start() -> Self {
        Self { depth: 0, stack_start: stack_position() }
    }

    #[inline]
    pub(super) fn enter(&mut self) -> Coded<()> {
        if self.depth >= MAX_DEPTH || self.stack_start.abs_diff(stack_position()) > MAX_STACK_BYTES
        {
            return Err(Cause::TooDeep.into());
        }
        self.depth += 1;
        Ok(())
    }

    #[inline]
    pub(super) fn leave(&mut self) {
        self.depth -= 1;
    }
}

#[inline]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(&marker).addr()
}

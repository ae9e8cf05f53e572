//! Keeps what short runs were set up with, for the next runs of the same process.
//!
//! Setting up takes a dozen allocations, and would be a third of the cost of a run of one request.

use std::cell::RefCell;

use super::setup::Setup;
use crate::protocol::Protocol;
use crate::transport::Limits;
use crate::wire::Upkeep;

/// A thread keeps setups for this many kinds of process.
const MOST_SHELVES: usize = 16;
/// Those of one kind have this many neighbours in all, which take about 2 KiB each.
const MOST_NEIGHBOURS: usize = 128;

thread_local! {
    /// The oldest comes first.
    static SHELVES: RefCell<Vec<Shelf>> = const { RefCell::new(Vec::new()) };
}

/// All that a setup depends on, if no family has a range of sizes.
#[derive(Clone, Copy)]
pub(super) struct Key {
    pub(super) protocol: &'static Protocol,
    pub(super) definition: usize,
    /// The member, the limits and the upkeep, unless nothing was set.
    pub(super) settings: Option<(Option<usize>, Limits, Upkeep)>,
}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let Self { protocol, definition, settings } = self;
        std::ptr::eq(*protocol, other.protocol)
            && *definition == other.definition
            && *settings == other.settings
    }
}

struct Shelf {
    key: Key,
    #[expect(clippy::vec_box, reason = "a setup is large, and stays in its box during a run")]
    setups: Vec<Box<Setup>>,
}

pub(super) fn take(key: &Key) -> Option<Box<Setup>> {
    let pop = |shelves: &RefCell<Vec<Shelf>>| {
        shelves.borrow_mut().iter_mut().find(|shelf| shelf.key == *key)?.setups.pop()
    };
    SHELVES.try_with(pop).ok()?
}

/// `setup` must be as good as new.
pub(super) fn keep(setup: Box<Setup>) {
    let _ = SHELVES.try_with(|shelves| {
        let shelves = &mut *shelves.borrow_mut();
        let at = shelves.iter().position(|shelf| shelf.key == setup.key).unwrap_or_else(|| {
            if shelves.len() == MOST_SHELVES {
                shelves.remove(0);
            }
            shelves.push(Shelf { key: setup.key, setups: Vec::new() });
            shelves.len() - 1
        });
        let setups = &mut shelves[at].setups;
        if (setups.len() + 1) * setup.routes.to_peers.len().max(1) <= MOST_NEIGHBOURS {
            setups.push(setup);
        }
    });
}

//! How many peers are at each stage, so that no question about them all has to visit each.

use crate::wire::peer::Peer;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    /// Neighbours whose connection has not opened.
    pub(crate) greeting: u32,
    /// Those of them without which the process cannot start.
    pub(crate) awaited: u32,
    /// Neighbours that are in the run and are no services.
    pub(crate) working: u32,
    /// Neighbours that have not failed, and have yet to confirm the end of this process.
    pub(crate) owed: u32,
    /// Those of them that may not fail.
    pub(crate) confirming: u32,
    /// Connections of any kind that are not closed.
    pub(crate) unclosed: u32,
    /// Those of them whose caller has not been admitted to its open family.
    pub(crate) callers: u32,
    /// Members of an open family that are in the run, or have left messages behind.
    pub(crate) seated: u32,
}

impl Counts {
    /// What one peer adds.
    pub(super) fn of(peer: &Peer) -> Self {
        let neighbour = peer.neighbour();
        let is_member = neighbour.name.is_of_open_family() && !peer.is_caller();
        let is_seated = is_member && (peer.is_present() || !neighbour.inbox.is_drained());
        Self { seated: is_seated.into(), ..Self::without_seat(peer) }
    }

    /// Inlined, it works out only the counts that its caller reads.
    #[inline(always)]
    pub(super) fn without_seat(peer: &Peer) -> Self {
        let (neighbour, is_caller) = (peer.neighbour(), peer.is_caller());
        let (is_greeting, is_unclosed) = (peer.is_greeting() && !is_caller, !peer.is_closed());
        let is_owed = is_unclosed && !is_caller && !peer.is_aborting();
        let is_needed = !neighbour.may_fail() || neighbour.me.name.is_of_open_family();
        Self {
            greeting: is_greeting.into(),
            awaited: (is_greeting && is_needed && !peer.is_early()).into(),
            working: (peer.is_present() && !neighbour.name.definition.service).into(),
            owed: is_owed.into(),
            confirming: (is_owed && !neighbour.may_fail()).into(),
            unclosed: is_unclosed.into(),
            callers: (is_caller && is_unclosed).into(),
            seated: 0,
        }
    }

    /// Follows a change in what one peer adds.
    #[inline(always)]
    pub(super) fn replace(&mut self, mut old: Self, mut new: Self) {
        let (counts, old, new) = (self.each(), old.each(), new.each());
        for at in 0..counts.len() {
            *counts[at] = *counts[at] + *new[at] - *old[at];
        }
    }

    #[inline(always)]
    fn each(&mut self) -> [&mut u32; 8] {
        let Self { greeting, awaited, working, owed, confirming, unclosed, callers, seated } = self;
        [greeting, awaited, working, owed, confirming, unclosed, callers, seated]
    }
}

//! Confirms that a process communicates as the check worked out from its values.
//!
//! A table is a sequence of little-endian 32-bit words. It starts with the first state of each
//! member. A state is the position of a word that holds twice the number of its edges, plus 1 if
//! the process may finish there. Three words follow for each edge: the site of a communication, the
//! peer's member number and the case of the message (16 bits each), and the next state.
//! The edge of a race has a bit for each guard that holds in place of the member and the case.

/// The state of one process in the automaton of its communications.
#[derive(Debug)]
pub struct Monitor {
    words: &'static [[u8; 4]],
    state: usize,
}

impl Monitor {
    /// The start of `member`'s automaton.
    pub fn new(table: &'static [u8], member: usize) -> Self {
        let words = table.as_chunks().0;
        Self { words, state: u32::from_le_bytes(words[member]) as usize }
    }

    #[inline]
    fn header(&self) -> u32 {
        u32::from_le_bytes(self.words[self.state])
    }

    /// The second and the third word of each edge for `site`.
    #[inline]
    fn edges_at(&self, site: u32) -> impl Iterator<Item = (u32, usize)> {
        let edges = self.words[self.state + 1..].as_chunks::<3>().0;
        let edges = edges[..self.header() as usize / 2].iter();
        (edges.map(|edge| edge.map(u32::from_le_bytes)))
            .filter(move |&[own, ..]| own == site)
            .map(|[_, detail, next]| (detail, next as usize))
    }

    /// The case and the next state of each edge for a communication.
    #[inline]
    fn edges(&self, site: u32, member: usize) -> impl Iterator<Item = (u32, usize)> {
        let edges = self.edges_at(site).filter(move |edge| (edge.0 >> 16) as usize == member);
        edges.map(|(detail, next)| (detail & 0xffff, next))
    }

    /// Panics unless the process may wait in the race at `site` while these guards hold. The check
    /// covers every set of arms that lies between two that it has seen.
    #[inline]
    #[track_caller]
    pub fn expect_race(&self, site: u32, guards: u64) {
        let seen = || self.edges_at(site).map(|edge| u64::from(edge.0));
        if !seen().any(|narrow| narrow & !guards == 0) || !seen().any(|wide| guards & !wide == 0) {
            strayed("waits for these arms");
        }
    }

    /// Panics unless the process may wait for a message at `site`.
    #[inline]
    #[track_caller]
    pub fn expect(&self, site: u32, member: usize) {
        if self.edges(site, member).next().is_none() {
            strayed("communicates here");
        }
    }

    /// Moves on by one message. Panics unless the process may send or receive it.
    #[inline]
    #[track_caller]
    pub fn step(&mut self, site: u32, member: usize, case: u32) {
        let edge = self.edges(site, member).find(|edge| edge.0 == case);
        let Some((_, next)) = edge else { strayed("communicates here") };
        self.state = next;
    }

    /// Panics unless the process may finish.
    #[track_caller]
    pub fn finish(&self) {
        if self.header() & 1 == 0 {
            strayed("finishes");
        }
    }
}

/// Passes on a message, once the monitor has seen its case.
#[inline]
#[track_caller]
pub fn monitored<T>(
    message: T,
    case: impl FnOnce(&T) -> u32,
    monitor: &mut Monitor,
    site: u32,
    member: usize,
) -> T {
    monitor.step(site, member, case(&message));
    message
}

#[cold]
#[track_caller]
fn strayed(deed: &str) -> ! {
    panic!(
        "it {deed}, which the deadlock check ruled out from its values: a variable or a condition \
         has changed where the check could not see, as in a macro, through shared state or by an \
         overflow"
    )
}

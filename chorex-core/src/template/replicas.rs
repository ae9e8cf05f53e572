//! The sizes that a family may have.

/// What `#[replicas(..)]` says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replicas {
    /// Exactly this many members.
    Fixed(usize),
    /// Any number from the first to the second, inclusive.
    Between(usize, usize),
    /// This many, or any more.
    AtLeast(usize),
    /// Members join and leave during the run.
    Open,
}

impl Replicas {
    /// The fewest members.
    pub fn least(self) -> usize {
        match self {
            Self::Fixed(least) | Self::Between(least, _) | Self::AtLeast(least) => least,
            Self::Open => 0,
        }
    }

    /// The most members, if there is a limit.
    pub fn most(self) -> Option<usize> {
        match self {
            Self::Fixed(most) | Self::Between(_, most) => Some(most),
            Self::AtLeast(_) | Self::Open => None,
        }
    }

    /// The size, if the source states it.
    pub fn fixed(self) -> Option<usize> {
        match self {
            Self::Fixed(size) => Some(size),
            Self::Between(..) | Self::AtLeast(_) | Self::Open => None,
        }
    }
}

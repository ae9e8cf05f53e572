//! Integer ids. Everything in this crate lives in flat arrays and is named by its position.

macro_rules! id {
    ($(#[$doc:meta])* $vis:vis $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $vis struct $name(pub(crate) u32);

        impl $name {
            /// The id of the entry at `index`.
            ///
            /// # Panics
            ///
            /// If `index` does not fit in 32 bits.
            #[inline(always)]
            $vis const fn new(index: usize) -> Self {
                assert!(index <= u32::MAX as usize, "ids have 32 bits");
                Self(index as u32)
            }

            /// The position of the entry in its array.
            #[inline(always)]
            $vis const fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}
pub(crate) use id;

id! {
    /// A process, numbered in declaration order.
    pub ProcessId
}
id! {
    /// A point in the behaviour of a process.
    pub NodeId
}
id! {
    /// An interned name, label or type.
    pub Symbol
}
id! {
    /// An interned expression.
    pub ExprId
}
id! {
    /// A place in the source. Only the parser or macro that made it can turn it into a line.
    pub Site
}

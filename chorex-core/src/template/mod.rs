//! The graph of a process before its loops are unrolled.

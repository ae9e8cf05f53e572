//! Networks and choreographies as text: the parsers, the printers and the sequence diagram.

pub(crate) mod diagram;
#[cfg(feature = "notation")]
pub mod notation;
pub(crate) mod print;

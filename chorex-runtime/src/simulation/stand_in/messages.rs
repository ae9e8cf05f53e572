//! How a script's values and labels become the variants of a lane's enum.

use crate::link::Describe;

/// The enum of a lane.
pub trait Variants: Describe {
    /// The label or the type of each variant.
    const NAMES: &'static [&'static str];

    /// The number of this variant.
    fn variant(&self) -> usize;
}

/// A lane that carries `T`, as a [`Value`] or a [`Label`].
///
/// rustc infers the [`Which`]. It keeps two impls apart whose types it cannot tell to differ.
#[diagnostic::on_unimplemented(
    message = "the real process has no such message with this peer: `{T}`",
    label = "not in the protocol",
    note = "values go with `send` and `recv`, and labels with `select` and `offer`",
    note = "a label that is only a name is a unit struct in the module `stand_in`"
)]
pub trait Carries<Kind, T, Which>: Variants + Sized {
    /// The message, unless it is a variant of the user's enum that is never a label here.
    fn wrap(payload: T) -> Option<Self>;

    /// The payload, unless the message is of another kind.
    fn unwrap(self) -> Result<T, Self>;
}

/// What is sent and received.
#[derive(Debug)]
pub enum Value {}

/// What is selected and offered.
#[derive(Debug)]
pub enum Label {}

/// The first variant that an impl of [`Carries`] is for.
#[derive(Debug)]
pub struct Which<const VARIANT: usize>;

/// The messages of a direction in which the source has no communication.
#[derive(Debug)]
pub enum NoMessage {}

impl Describe for NoMessage {
    fn describe(&self) -> String {
        match *self {}
    }
}

impl Variants for NoMessage {
    const NAMES: &'static [&'static str] = &[];

    fn variant(&self) -> usize {
        match *self {}
    }
}

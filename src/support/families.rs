//! Communications with a whole family.

use chorex_runtime::__private::{Family, Receivers, Senders, broadcast, close};

/// `Clone`, with an error that says why it is needed.
#[diagnostic::on_unimplemented(
    message = "each member of a family gets a copy of this message, so `{Self}` must be `Clone`",
    label = "this cannot be cloned",
    note = "derive `Clone` for it, share it in an `Arc`, or `scatter` a value for each member"
)]
pub trait CopiedForEachMember: Clone {}

#[diagnostic::do_not_recommend]
impl<T: Clone> CopiedForEachMember for T {}

/// Sends a clone of `value` to each member of a family.
#[inline]
pub fn send_to_each<M, T: CopiedForEachMember>(
    value: T,
    wrap: fn(T) -> M,
    senders: &mut Senders<M>,
    site: u32,
) -> impl Future<Output = ()> {
    broadcast(value, wrap, senders, site)
}

/// Closes the link from each member of a family.
pub fn close_each<M>(size: usize, receivers: &mut Receivers<M>, site: u32) {
    (0..size).for_each(|member| close(&mut receivers[member], site));
}

/// As [`send_to_each`], for a family whose size is not fixed.
#[inline]
pub fn send_to_family<Out, In, T: CopiedForEachMember>(
    value: T,
    wrap: fn(T) -> Out,
    family: &mut Family<Out, In>,
    site: u32,
) -> impl Future<Output = ()> {
    family.broadcast(value, wrap, site)
}

/// Takes the port after the values, which may use the ports themselves.
#[inline]
pub fn scatter_family<Out, In, T>(
    values: Vec<T>,
    wrap: fn(T) -> Out,
    family: &mut Family<Out, In>,
    site: u32,
) -> impl Future<Output = ()> {
    family.scatter(values, wrap, site)
}

/// Takes its arguments in the order of every other receive.
#[inline]
pub fn gather_family<Out, In, T>(
    family: &mut Family<Out, In>,
    site: u32,
    unwrap: fn(In) -> Option<T>,
) -> impl Future<Output = Vec<T>> {
    family.gather(unwrap, site)
}

//! The communications with every member of a family.

use super::single::{recv, send};
use crate::link::{Receivers, Senders};

/// Sends `value` to each member of a family in turn. A member does not send to itself.
pub async fn broadcast<M, T: Clone>(
    value: T,
    wrap: fn(T) -> M,
    senders: &mut Senders<M>,
    site: u32,
) {
    let mut members = senders.others();
    let Some(last) = members.next_back() else { return };
    for member in members {
        let message = wrap(value.clone());
        send(message, &mut senders[member], site).await;
    }
    send(wrap(value), &mut senders[last], site).await;
}

/// Sends each member of a family its own value, in turn. A member has none for itself.
pub async fn scatter<M, T, const N: usize>(
    values: [T; N],
    wrap: fn(T) -> M,
    senders: &mut Senders<M>,
    site: u32,
) {
    for (member, value) in senders.others().zip(values) {
        send(wrap(value), &mut senders[member], site).await;
    }
}

/// Receives a value from each member of a family, in turn. A member gets none from itself.
///
/// Values that come early wait in their links. Looking for them at each wake-up would take time
/// quadratic in the size of the family, and the result would come no sooner.
pub async fn gather<M, T, const N: usize>(
    receivers: &mut Receivers<M>,
    site: u32,
    unwrap: fn(M) -> Option<T>,
) -> [T; N] {
    let mut values = [const { None }; N];
    for (member, value) in receivers.others().zip(&mut values) {
        *value = Some(recv(&mut receivers[member], site, unwrap).await);
    }
    values.map(|value| value.expect("no member is missing"))
}

//! The communications, as futures.
//!
//! The three basic ones are written by hand: a body may hold thousands, and each `async fn` would
//! cost the user's build a state machine.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use crate::link::{Receiver, Receivers, Sender, Senders};

/// Sends a value or a label. It may do so before it is awaited, which keeps the message in
/// registers and out of the process's future.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn send<M>(message: M, sender: &mut Sender<M>, site: u32) -> Sending<'_, M> {
    Sending { message: sender.send_quickly(message, site), sender, site }
}

/// The future of [`send`].
#[must_use]
pub struct Sending<'a, M> {
    message: Option<M>,
    sender: &'a mut Sender<M>,
    site: u32,
}

// The message is only ever moved.
impl<M> Unpin for Sending<'_, M> {}

impl<M> Future for Sending<'_, M> {
    type Output = ();

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.message.is_none() { Poll::Ready(()) } else { self.get_mut().poll_slowly(cx) }
    }
}

impl<M> Sending<'_, M> {
    #[inline(never)]
    fn poll_slowly(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Self { message, sender, site } = self;
        match sender.try_send(message, *site, cx) {
            Ok(()) => Poll::Ready(()),
            Err(blocked) => {
                sender.line.wait(*site, blocked);
                Poll::Pending
            }
        }
    }
}

/// Receives the next message, whatever its kind.
#[inline]
pub fn offer<M>(receiver: &mut Receiver<M>, site: u32) -> Offering<'_, M> {
    Offering { receiver, site }
}

/// The future of [`offer`].
#[must_use]
pub struct Offering<'a, M> {
    receiver: &'a mut Receiver<M>,
    site: u32,
}

impl<M> Future for Offering<'_, M> {
    type Output = M;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<M> {
        let this = self.get_mut();
        match this.receiver.receive_quickly(this.site) {
            Some(message) => Poll::Ready(message),
            None => this.poll_slowly(cx),
        }
    }
}

impl<M> Offering<'_, M> {
    #[inline]
    fn poll_slowly(&mut self, cx: &mut Context<'_>) -> Poll<M> {
        let Self { receiver, site } = self;
        match receiver.try_receive(*site, cx) {
            Ok(message) => Poll::Ready(message),
            Err(blocked) => {
                receiver.line.wait(*site, blocked);
                Poll::Pending
            }
        }
    }
}

/// Receives a value. A message that `unwrap` refuses fails the run.
#[inline]
pub fn recv<M, T, U: Fn(M) -> Option<T>>(
    receiver: &mut Receiver<M>,
    site: u32,
    unwrap: U,
) -> Receiving<'_, M, U> {
    Receiving { next: offer(receiver, site), unwrap }
}

/// The future of [`recv`].
#[must_use]
pub struct Receiving<'a, M, U> {
    next: Offering<'a, M>,
    unwrap: U,
}

impl<M, T, U: Fn(M) -> Option<T> + Unpin> Future for Receiving<'_, M, U> {
    type Output = T;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let Self { next, unwrap } = self.get_mut();
        match unwrap(ready!(Pin::new(&mut *next).poll(cx))) {
            Some(value) => Poll::Ready(value),
            None => {
                next.receiver.line.refuse(next.site);
                Poll::Pending
            }
        }
    }
}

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

/// Sends each member of a family its own value, in turn.
pub async fn scatter<M, T, const N: usize>(
    values: [T; N],
    wrap: fn(T) -> M,
    senders: &mut Senders<M>,
    site: u32,
) {
    for (member, value) in values.into_iter().enumerate() {
        send(wrap(value), &mut senders[member], site).await;
    }
}

/// Receives a value from each member of a family, in whatever order they come.
pub async fn gather<M, T, const N: usize>(
    receivers: &mut Receivers<M>,
    site: u32,
    unwrap: fn(M) -> Option<T>,
) -> [T; N] {
    let mut values = [const { None }; N];
    poll_fn(|cx| {
        let mut first_missing = None;
        for (member, value) in values.iter_mut().enumerate().filter(|(_, value)| value.is_none()) {
            let receiver = &mut receivers[member];
            match receiver.try_receive(site, cx).map(unwrap) {
                Ok(Some(received)) => *value = Some(received),
                Ok(None) => {
                    receiver.line.refuse(site);
                    return Poll::Pending;
                }
                Err(blocked) => first_missing = first_missing.or(Some((member, blocked))),
            }
        }
        // The check sees one receive after another, so only the first can leave a service waiting.
        let Some((member, blocked)) = first_missing else { return Poll::Ready(()) };
        receivers[member].line.wait(site, blocked);
        Poll::Pending
    })
    .await;
    values.map(|value| value.expect("no member is missing"))
}

/// The next item of a stream.
pub fn next<S: Stream + ?Sized>(mut stream: Pin<&mut S>) -> impl Future<Output = Option<S::Item>> {
    poll_fn(move |cx| stream.as_mut().poll_next(cx))
}

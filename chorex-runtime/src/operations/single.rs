//! The communications with one peer.
//!
//! Their futures are written by hand: a body may hold thousands, and each `async fn` would cost
//! the user's build a state machine.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use crate::link::{Receiver, Sender};

/// Sends a value or a label. It may do so before it is awaited, which keeps the message in
/// registers and out of the process's future.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn send<M>(message: M, sender: &mut Sender<M>, site: u32) -> Sending<'_, M> {
    Sending { message: sender.send_quickly(message, site), sender, site }
}

/// Sends a label that the next `send` follows at once. To another program, the two go together.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn announce<M>(label: M, sender: &mut Sender<M>, site: u32) -> Sending<'_, M> {
    let message = sender.send_quickly(label, site);
    #[cfg(feature = "wire")]
    let message = message.and_then(|label| sender.hold(label, site));
    Sending { message, sender, site }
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
                sender.endpoint.wait(*site, blocked);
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
                receiver.endpoint.wait(*site, blocked);
                Poll::Pending
            }
        }
    }
}

/// Receives a value. If `unwrap` refuses the message, the future stays pending for good.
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
                next.receiver.refuse(next.site);
                Poll::Pending
            }
        }
    }
}

//! The operations that look at a link, or close it, and move no message.

use std::future::poll_fn;
use std::task::Poll;

use crate::error::Error;
use crate::link::{Receiver, Sender};
use crate::run::clock::give_way;
use crate::trace;

/// Whether a send would not have to wait for the peer. If the link is full, other tasks get a turn
/// before the answer, so that a loop of attempts lets the peer make room.
pub fn try_room<M>(sender: &mut Sender<M>, _site: u32) -> impl Future<Output = bool> {
    let mut has_given_way = false;
    poll_fn(move |cx| {
        let has_room = sender.find_room().is_ok();
        if has_room || std::mem::replace(&mut has_given_way, true) {
            return Poll::Ready(has_room);
        }
        give_way(cx);
        Poll::Pending
    })
}

/// Drops what the peer has sent on this link, and all that it will send.
pub fn close<M>(receiver: &mut Receiver<M>, site: u32) {
    trace::closing(&receiver.endpoint, site);
    receiver.close();
}

/// Whether the receiver is known to have closed the link, or to have failed.
#[inline]
pub fn is_closed<M>(sender: &mut Sender<M>) -> bool {
    sender.is_closed()
}

/// Waits until the peer has returned or failed, and all that it sent was taken.
pub fn ended<M>(receiver: &mut Receiver<M>, site: u32) -> impl Future<Output = Result<(), Error>> {
    let mut has_given_way = false;
    poll_fn(move |cx| {
        match receiver.find_end() {
            Err(blocked) => {
                has_given_way = true;
                receiver.endpoint.wait(site, blocked);
            }
            // From now on it is always ready, so a loop round it would never give way.
            Ok(_) if !std::mem::replace(&mut has_given_way, true) => give_way(cx),
            Ok(how) => {
                trace::ending(&receiver.endpoint, how.is_err(), site);
                return Poll::Ready(how);
            }
        }
        Poll::Pending
    })
}

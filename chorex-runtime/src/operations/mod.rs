//! The communications, as futures: with one peer in `single`, and with a family in `family`.
//! Those in `probes` move no message.

mod family;
mod probes;
mod single;

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use futures_core::Stream;

pub use self::family::{broadcast, gather, scatter};
pub use self::probes::{close, ended, is_closed, try_room};
pub use self::single::{announce, offer, recv, send};
use crate::link::Port;

/// Stands for a communication on `port` that no checked run completes. It never returns.
///
/// A service that waits here for input is left waiting. For any other process this is a symptom
/// of a failure elsewhere.
pub fn stall<T>(port: &mut impl Port, site: u32) -> impl Future<Output = T> {
    poll_fn(move |_| {
        port.stall(site);
        Poll::Pending
    })
}

/// The next item of a stream.
pub fn next<S: Stream + ?Sized>(mut stream: Pin<&mut S>) -> impl Future<Output = Option<S::Item>> {
    poll_fn(move |cx| stream.as_mut().poll_next(cx))
}

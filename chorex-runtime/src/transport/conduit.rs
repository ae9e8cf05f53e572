//! The stream of bytes under a run, as the wire uses it.
//!
//! A [`Connection`] needs a call for each write, flush and shutdown, and on a circuit each takes
//! the lock of the trunk. A *conduit* does them in one call. Either can be made into the other.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop::unconstrained;

use super::{Cause, Connection};

/// It takes no notice of tokio's budget, which the process may have used up. Its user has to limit
/// how much it does at a time.
pub(crate) trait Conduit: Send + 'static {
    /// Reads once. A count of 0 is the end.
    fn poll_receive(&mut self, cx: &mut Context<'_>, space: &mut [u8]) -> Poll<io::Result<usize>>;

    /// Takes what it can off the front of `bytes`. Ready once it has them all, and has done `then`.
    fn poll_send(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &mut &[u8],
        then: Then,
    ) -> Poll<io::Result<()>>;

    /// Why nothing gets through, if that is known.
    fn find_outage(&mut self, cx: &mut Context<'_>) -> Option<Cause>;
}

/// What follows a write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Then {
    Nothing,
    Flush,
    /// Waits until the data has left the program, since that may exit next.
    ShutDown,
}

struct FromConnection {
    connection: Box<dyn Connection>,
    is_flushed: bool,
}

pub(super) fn from_connection(connection: Box<dyn Connection>) -> Box<dyn Conduit> {
    Box::new(FromConnection { connection, is_flushed: true })
}

impl Conduit for FromConnection {
    fn poll_receive(&mut self, cx: &mut Context<'_>, space: &mut [u8]) -> Poll<io::Result<usize>> {
        let mut space = ReadBuf::new(space);
        ready!(without_budget(|| Pin::new(&mut *self.connection).poll_read(cx, &mut space)))?;
        Poll::Ready(Ok(space.filled().len()))
    }

    fn poll_send(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &mut &[u8],
        then: Then,
    ) -> Poll<io::Result<()>> {
        let mut connection = Pin::new(&mut *self.connection);
        without_budget(|| {
            while !bytes.is_empty() {
                match ready!(connection.as_mut().poll_write(cx, bytes))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    count => (*bytes, self.is_flushed) = (&bytes[count..], false),
                }
            }
            // Some streams, such as tokio's `Stdout`, do not flush when they are shut down.
            if then != Then::Nothing && !self.is_flushed {
                ready!(connection.as_mut().poll_flush(cx))?;
                self.is_flushed = true;
            }
            match then {
                Then::ShutDown => connection.as_mut().poll_shutdown(cx),
                Then::Nothing | Then::Flush => Poll::Ready(Ok(())),
            }
        })
    }

    /// The connections of the built-in transports fail an empty write during an outage.
    fn find_outage(&mut self, cx: &mut Context<'_>) -> Option<Cause> {
        match without_budget(|| Pin::new(&mut *self.connection).poll_write(cx, &[])) {
            Poll::Ready(Err(error)) => Cause::of(&error).cloned(),
            _ => None,
        }
    }
}

struct IntoConnection(Box<dyn Conduit>);

#[cfg_attr(not(any(feature = "tcp", feature = "nats")), expect(dead_code))]
pub(super) fn into_connection(conduit: Box<dyn Conduit>) -> Box<dyn Connection> {
    Box::new(IntoConnection(conduit))
}

impl AsyncRead for IntoConnection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let count = ready!(self.0.poll_receive(cx, buffer.initialize_unfilled()))?;
        buffer.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for IntoConnection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if bytes.is_empty() {
            return Poll::Ready(self.0.find_outage(cx).map_or(Ok(0), |cause| Err(cause.into())));
        }
        let mut rest = bytes;
        let polled = self.0.poll_send(cx, &mut rest, Then::Nothing);
        match bytes.len() - rest.len() {
            0 => polled.map_ok(|()| 0),
            count => Poll::Ready(Ok(count)),
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_send(cx, &mut &[][..], Then::Flush)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_send(cx, &mut &[][..], Then::ShutDown)
    }
}

/// Runs `work` outside tokio's budget.
#[inline]
pub(super) fn without_budget<T>(mut work: impl FnMut() -> T) -> T {
    let cx = &mut Context::from_waker(Waker::noop());
    match Pin::new(&mut unconstrained(poll_fn(|_| Poll::Ready(work())))).poll(cx) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the future is always ready"),
    }
}

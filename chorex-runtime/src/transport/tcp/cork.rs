//! Lets a write wait in the system, so that it shares a packet with the next.
//!
//! Sending a packet is most of the cost of a write. Bytes that wait in the system, unlike those in
//! a buffer of the program, still leave if the program exits. Only Linux is asked to hold them.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// A switch for the sockets of one trunk, which may lie under TLS.
#[derive(Clone, Default)]
pub(super) struct Cork(Arc<AtomicBool>);

impl Cork {
    pub(super) const WORKS: bool = cfg!(target_os = "linux");

    pub(super) fn fit(&self, stream: TcpStream) -> CorkedStream {
        CorkedStream { stream, cork: self.clone() }
    }

    /// While it is in, what is written waits for a write without it, or else for 200 ms.
    pub(super) fn set(&self, is_in: bool) {
        self.0.store(is_in, Relaxed);
    }
}

pub(super) struct CorkedStream {
    pub(super) stream: TcpStream,
    cork: Cork,
}

impl CorkedStream {
    /// Gives nothing if the cork is out or the socket is full, which an ordinary write deals with.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    #[inline]
    fn write_corked(&self, data: &[IoSlice<'_>]) -> Option<io::Result<usize>> {
        if self.cork.0.load(Relaxed) {
            #[cfg(target_os = "linux")]
            return match socket2::SockRef::from(&self.stream)
                .send_vectored_with_flags(data, libc::MSG_MORE | libc::MSG_NOSIGNAL)
            {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => None,
                result => Some(result),
            };
        }
        None
    }
}

impl AsyncRead for CorkedStream {
    #[inline]
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for CorkedStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        match self.write_corked(&[IoSlice::new(data)]) {
            Some(result) => Poll::Ready(result),
            None => Pin::new(&mut self.stream).poll_write(cx, data),
        }
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match self.write_corked(data) {
            Some(result) => Poll::Ready(result),
            None => Pin::new(&mut self.stream).poll_write_vectored(cx, data),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

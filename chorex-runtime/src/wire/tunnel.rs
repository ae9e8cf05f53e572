//! A stream of bytes inside a connection, on which the two ends play a part.
//!
//! Two neighbours are in at most one part together, since a part inside it tunnels through that
//! part's connection. Both number their tunnels from 0. A player gets the other's ticket to the
//! next part only after the other has left the last, so bytes are never ahead of their tunnel.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::frame::{Frame, MAX_CHUNK};
use super::framed::Framed;
use super::neighbour::Neighbour;
use crate::identity::Identity;
use crate::lock::lock;
use crate::transport::Limits;

/// How many bytes may wait to be sent, as in the buffer of a socket.
const MOST_UNSENT: usize = 4 * MAX_CHUNK;
/// How many may come before the tunnel is open at this end. A hello or an abort is far shorter.
const MOST_EARLY: usize = MAX_CHUNK;

/// The tunnels through one connection.
#[derive(Debug, Default)]
pub(super) struct Tunnels {
    /// The number of the tunnel that is open, or else of the next.
    number: u64,
    is_open: bool,
    arrived: VecDeque<u8>,
    /// Whether the peer has sent the end of that tunnel.
    has_ended: bool,
    /// Whether this process has.
    is_shut_down: bool,
    /// The content of frames. No bytes stand for the end of a tunnel.
    unsent: VecDeque<(u64, Vec<u8>)>,
    unsent_bytes: usize,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

impl Neighbour {
    pub(crate) fn identity(&self) -> Identity {
        self.identity.get().cloned().unwrap_or_default()
    }

    pub(crate) fn own_limits(&self) -> Limits {
        self.me.limits
    }

    fn tunnels(&self) -> MutexGuard<'_, Tunnels> {
        lock(self.tunnels.get_or_init(Box::<Mutex<Tunnels>>::default))
    }

    /// Takes in a frame of a tunnel. Returns whether it can belong to one.
    pub(super) fn arrive_in_tunnel(&self, number: u64, bytes: &[u8]) -> bool {
        if self.me.protocol.parts.is_empty() {
            return false;
        }
        let mut tunnels = self.tunnels();
        if number != tunnels.number {
            return number < tunnels.number;
        }
        let is_possible = !tunnels.has_ended
            && (tunnels.is_open || tunnels.arrived.len() + bytes.len() <= MOST_EARLY);
        if is_possible {
            tunnels.arrived.extend(bytes);
            tunnels.has_ended = bytes.is_empty();
            tunnels.reader.take().into_iter().for_each(Waker::wake);
        }
        is_possible
    }

    /// Queues about one full frame of what the tunnels have to send. Returns whether more is left.
    #[inline]
    pub(super) fn queue_from_tunnels(&self, framed: &mut Framed) -> bool {
        self.tunnels.get().is_some_and(|tunnels| lock(tunnels).queue(framed))
    }

    /// Lets a part find out that the peer has ended.
    pub(super) fn wake_tunnel(&self) {
        if let Some(mut tunnels) = self.tunnels.get().map(|tunnels| lock(tunnels)) {
            let waiting = [tunnels.reader.take(), tunnels.writer.take()];
            waiting.into_iter().flatten().for_each(Waker::wake);
        }
    }
}

impl Tunnels {
    fn queue(&mut self, framed: &mut Framed) -> bool {
        let mut queued = 0;
        while queued < MAX_CHUNK
            && let Some((number, bytes)) = self.unsent.pop_front()
        {
            framed.queue(Frame::Tunnel { number, bytes: &bytes });
            queued += bytes.len();
        }
        self.unsent_bytes -= queued;
        self.writer.take().into_iter().for_each(Waker::wake);
        !self.unsent.is_empty()
    }
}

/// One end of a tunnel. Dropping it, or its twin, closes the tunnel.
pub(crate) struct Tunnel {
    neighbour: Arc<Neighbour>,
    number: u64,
}

impl Tunnel {
    pub(crate) fn open(neighbour: &Arc<Neighbour>) -> Self {
        let mut tunnels = neighbour.tunnels();
        tunnels.is_open = true;
        Self { neighbour: neighbour.clone(), number: tunnels.number }
    }

    pub(crate) fn twin(&self) -> Self {
        Self { neighbour: self.neighbour.clone(), number: self.number }
    }

    /// The shared state, unless this tunnel is closed.
    fn state(&self) -> Option<MutexGuard<'_, Tunnels>> {
        Some(self.neighbour.tunnels()).filter(|tunnels| tunnels.number == self.number)
    }

    fn is_peer_gone(&self) -> bool {
        self.neighbour.inbox.ending().is_some()
    }

    fn send(&self, tunnels: &mut Tunnels, bytes: &[u8]) {
        tunnels.unsent.push_back((self.number, bytes.to_vec()));
        tunnels.unsent_bytes += bytes.len();
        self.neighbour.outbox.lock().on_send.wake_by_ref();
    }

    fn shut_down(&self, tunnels: &mut Tunnels) {
        if !std::mem::replace(&mut tunnels.is_shut_down, true) {
            self.send(tunnels, &[]);
        }
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        let Some(mut tunnels) = self.state() else { return };
        self.shut_down(&mut tunnels);
        tunnels.reader.take().into_iter().for_each(Waker::wake);
        let (unsent, unsent_bytes) = (std::mem::take(&mut tunnels.unsent), tunnels.unsent_bytes);
        *tunnels = Tunnels { number: self.number + 1, unsent, unsent_bytes, ..Tunnels::default() };
    }
}

impl AsyncRead for Tunnel {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        space: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Some(mut tunnels) = self.state() else { return Poll::Ready(Ok(())) };
        if tunnels.arrived.is_empty() && !tunnels.has_ended && !self.is_peer_gone() {
            tunnels.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let count = io::Read::read(&mut tunnels.arrived, space.initialize_unfilled())?;
        space.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Tunnel {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let open = self.state().filter(|tunnels| !tunnels.is_shut_down && !self.is_peer_gone());
        let mut tunnels = open.ok_or(io::ErrorKind::BrokenPipe)?;
        if tunnels.unsent_bytes >= MOST_UNSENT {
            tunnels.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let bytes = &bytes[..bytes.len().min(MAX_CHUNK)];
        if !bytes.is_empty() {
            self.send(&mut tunnels, bytes);
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.state().into_iter().for_each(|mut tunnels| self.shut_down(&mut tunnels));
        Poll::Ready(Ok(()))
    }
}

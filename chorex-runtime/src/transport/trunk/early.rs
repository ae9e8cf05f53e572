//! A call whose process starts without waiting for the answer.
//!
//! What it writes is kept until the call is accepted. If the far end says that it never will be,
//! the transport calls again in the usual way, and the bytes go there instead. If the trunk is lost
//! first, the run may have begun at the far end, and so it fails.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use futures_util::future::BoxFuture;
use smallvec::SmallVec;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::circuit::{Circuit, Unanswered};
use crate::transport::answer::Answer;
use crate::transport::{Connection, Route};
use crate::wire::printable;

type Redial = BoxFuture<'static, io::Result<Box<dyn Connection>>>;

pub(crate) struct EarlyCall<T> {
    route: Route,
    transport: T,
    redial: fn(T, Route) -> Redial,
    stage: Stage,
    /// What has been written, until an accepted call has it.
    written: SmallVec<[u8; 128]>,
    writer: Option<Waker>,
    is_shut_down: bool,
}

enum Stage {
    Calling(Circuit),
    Accepted(Circuit),
    Redialling(Redial),
    Redialled(Box<dyn Connection>),
    Failed,
}

impl<T: Clone> EarlyCall<T> {
    pub(in crate::transport) fn new(
        circuit: Circuit,
        route: &Route,
        transport: T,
        redial: fn(T, Route) -> Redial,
    ) -> Self {
        let (route, stage) = (route.share(), Stage::Calling(circuit));
        let (written, writer, is_shut_down) = Default::default();
        Self { route, transport, redial, stage, written, writer, is_shut_down }
    }

    /// Ready once a call has been accepted, or none will be.
    fn poll_settle(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            let answer = match &mut self.stage {
                Stage::Calling(circuit) => ready!(circuit.poll_answer(cx)),
                Stage::Redialling(redial) => {
                    let result = ready!(redial.as_mut().poll(cx));
                    self.stage = Stage::Failed;
                    self.writer.take().into_iter().for_each(Waker::wake);
                    self.stage = Stage::Redialled(result.map_err(|error| self.failure(error))?);
                    self.route.set_may_have_acted(true);
                    continue;
                }
                _ => return Poll::Ready(Ok(())),
            };
            if let Ok(Answer::NotYet(delay)) = &answer {
                self.route.still_trying(delay.explain(self.route.peer()));
                continue;
            }
            match (answer, std::mem::replace(&mut self.stage, Stage::Failed)) {
                (Ok(Answer::Accepted), Stage::Calling(circuit)) => {
                    (self.stage, self.written) = (Stage::Accepted(circuit), SmallVec::new());
                }
                (Ok(Answer::Refused(reason)), _) => {
                    let refusal =
                        io::Error::new(io::ErrorKind::PermissionDenied, printable(&reason));
                    return Poll::Ready(Err(self.failure(refusal)));
                }
                (Err(Unanswered::Lost(cause)), _) => return Poll::Ready(Err(cause.into())),
                _ if self.is_shut_down => {}
                _ => {
                    let redial = (self.redial)(self.transport.clone(), self.route.share());
                    self.stage = Stage::Redialling(redial);
                    self.route.set_may_have_acted(false);
                }
            }
        }
    }

    /// The error that `Transport::connect` would have led to.
    fn failure(&self, error: io::Error) -> io::Error {
        io::Error::other(self.route.failure(error))
    }

    /// Gives the second call what was written to the first.
    fn poll_repeat(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Stage::Redialled(connection) = &mut self.stage else { return Poll::Ready(Ok(())) };
        while !self.written.is_empty() {
            match ready!(Pin::new(&mut *connection).poll_write(cx, &self.written))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => drop(self.written.drain(..count)),
            }
        }
        Pin::new(connection).poll_flush(cx)
    }

    /// Does a write of some kind, once there is a connection that is up to date.
    #[inline]
    fn poll_output<R>(
        &mut self,
        cx: &mut Context<'_>,
        act: impl FnOnce(Pin<&mut dyn Connection>, &mut Context<'_>) -> Poll<io::Result<R>>,
    ) -> Poll<io::Result<R>> {
        if matches!(self.stage, Stage::Redialled(_)) && !self.written.is_empty() {
            ready!(self.poll_repeat(cx))?;
        }
        match &mut self.stage {
            Stage::Accepted(circuit) => return act(Pin::new(circuit), cx),
            Stage::Redialled(connection) => return act(Pin::new(&mut **connection), cx),
            Stage::Failed => return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into())),
            Stage::Calling(circuit) => match act(Pin::new(circuit), cx) {
                Poll::Ready(Ok(result)) => return Poll::Ready(Ok(result)),
                // If the call has ended, the next read finds out what follows.
                Poll::Ready(Err(_)) | Poll::Pending => {}
            },
            Stage::Redialling(_) => {}
        }
        self.writer = Some(cx.waker().clone());
        Poll::Pending
    }
}

impl<T: Clone + Unpin> AsyncRead for EarlyCall<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Stage::Calling(_) | Stage::Redialling(_) = self.stage {
            ready!(self.poll_settle(cx))?;
        }
        if !self.written.is_empty() {
            // A failed write shows in the read, with a better cause.
            let _ = self.poll_repeat(cx);
        }
        match &mut self.stage {
            Stage::Accepted(circuit) => Pin::new(circuit).poll_read(cx, buffer),
            Stage::Redialled(connection) => Pin::new(connection).poll_read(cx, buffer),
            _ => Poll::Ready(Ok(())),
        }
    }
}

impl<T: Clone + Unpin> AsyncWrite for EarlyCall<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        // This asks for an outage, and `poll_output` would hold back the error.
        if let ([], Stage::Calling(circuit)) = (data, &mut self.stage) {
            return Pin::new(circuit).poll_write(cx, data);
        }
        let count = ready!(self.poll_output(cx, |connection, cx| connection.poll_write(cx, data)))?;
        if matches!(self.stage, Stage::Calling(_)) {
            self.written.extend_from_slice(&data[..count]);
        }
        Poll::Ready(Ok(count))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_output(cx, |connection, cx| connection.poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.is_shut_down = true;
        self.poll_output(cx, |connection, cx| connection.poll_shutdown(cx))
    }
}

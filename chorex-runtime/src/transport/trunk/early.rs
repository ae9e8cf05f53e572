//! A call whose process starts without waiting for the answer.
//!
//! What it writes is kept until the call is accepted. If the far end says that it never will be,
//! the transport calls again in the usual way, and the bytes go there instead. If the trunk is lost
//! first, the run may have begun at the far end, and so it fails.

use std::io;
use std::task::{Context, Poll, Waker, ready};

use futures_util::future::BoxFuture;
use smallvec::SmallVec;

use super::circuit::{Circuit, Unanswered};
use crate::transport::answer::Answer;
use crate::transport::conduit::without_budget;
use crate::transport::{Cause, Conduit, Connected, Early, Route, Then};
use crate::wire::{Terms, printable};

type Redial = BoxFuture<'static, io::Result<Box<dyn Conduit>>>;

/// How recent a trunk's news of its connection is. An early call to a dead peer could not be
/// repeated, and a runtime that was idle has yet to read what the system knows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum News {
    MayBeOld,
    JustRead,
}

/// Why a call was not made early.
pub(crate) enum NotEarly {
    Unfit,
    NeedsNews,
}

/// Repeats an early call whose `first` try needed news, once the trunk's task has had a turn.
pub(crate) async fn with_news(
    first: Result<Connected, NotEarly>,
    call: impl FnOnce(News) -> Result<Connected, NotEarly>,
) -> Option<Connected> {
    let Err(NotEarly::NeedsNews) = first else { return first.ok() };
    tokio::task::yield_now().await;
    tokio::task::yield_now().await;
    call(News::JustRead).ok()
}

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
    Redialled(Box<dyn Conduit>),
    Failed,
}

impl<T: Clone + Send + 'static> EarlyCall<T> {
    #[inline]
    pub(in crate::transport) fn start(
        (circuit, terms): (Circuit, Terms),
        route: &Route,
        transport: T,
        redial: fn(T, Route) -> Redial,
    ) -> Connected {
        let (identity, route, stage) = (circuit.identity(), route.share(), Stage::Calling(circuit));
        let (written, writer, is_shut_down) = Default::default();
        let call = Self { route, transport, redial, stage, written, writer, is_shut_down };
        Connected { conduit: Box::new(call), identity, early: Early::Process(terms) }
    }

    /// Ready once a call has been accepted, or none will be.
    fn poll_settle(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            let answer = match &mut self.stage {
                Stage::Calling(circuit) => ready!(circuit.poll_answer(cx)),
                Stage::Redialling(_) if self.route.is_given_up() => {
                    self.stage = Stage::Failed;
                    continue;
                }
                Stage::Redialling(redial) => {
                    let result = ready!(without_budget(|| redial.as_mut().poll(cx)));
                    self.stage = Stage::Failed;
                    self.writer.take().into_iter().for_each(Waker::wake);
                    self.stage = Stage::Redialled(result.map_err(|error| self.failure(error))?);
                    self.route.set_turned_down(false);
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
                    self.route.set_turned_down(true);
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
        let Stage::Redialled(conduit) = &mut self.stage else { return Poll::Ready(Ok(())) };
        let mut rest = &self.written[..];
        let polled = conduit.poll_send(cx, &mut rest, Then::Flush);
        self.written.drain(..self.written.len() - rest.len());
        polled
    }
}

impl<T: Clone + Send + 'static> Conduit for EarlyCall<T> {
    fn poll_receive(&mut self, cx: &mut Context<'_>, space: &mut [u8]) -> Poll<io::Result<usize>> {
        if let Stage::Calling(_) | Stage::Redialling(_) = self.stage {
            ready!(self.poll_settle(cx))?;
        }
        if !self.written.is_empty() {
            // A failed write shows in the read, with a better cause.
            let _ = self.poll_repeat(cx);
        }
        match &mut self.stage {
            Stage::Accepted(circuit) => circuit.poll_receive(cx, space),
            Stage::Redialled(conduit) => conduit.poll_receive(cx, space),
            _ => Poll::Ready(Ok(0)),
        }
    }

    fn poll_send(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &mut &[u8],
        then: Then,
    ) -> Poll<io::Result<()>> {
        if matches!(self.stage, Stage::Redialled(_)) && !self.written.is_empty() {
            ready!(self.poll_repeat(cx))?;
        }
        let all = *bytes;
        let polled = match &mut self.stage {
            Stage::Accepted(circuit) => return circuit.poll_send(cx, bytes, then),
            Stage::Redialled(conduit) => return conduit.poll_send(cx, bytes, then),
            Stage::Failed => return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into())),
            Stage::Calling(circuit) => circuit.poll_send(cx, bytes, then),
            Stage::Redialling(_) => Poll::Pending,
        };
        self.written.extend_from_slice(&all[..all.len() - bytes.len()]);
        self.is_shut_down |= then == Then::ShutDown && bytes.is_empty();
        if let Poll::Ready(Ok(())) = polled {
            return polled;
        }
        // If the call has ended, the next read finds out what follows.
        self.writer = Some(cx.waker().clone());
        Poll::Pending
    }

    fn find_outage(&mut self, cx: &mut Context<'_>) -> Option<Cause> {
        match &mut self.stage {
            Stage::Calling(circuit) | Stage::Accepted(circuit) => circuit.outage(),
            Stage::Redialled(conduit) => conduit.find_outage(cx),
            Stage::Redialling(_) | Stage::Failed => None,
        }
    }
}

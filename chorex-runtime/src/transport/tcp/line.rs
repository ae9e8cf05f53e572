//! The connection of a call, up to its last answer.

use std::future::poll_fn;
use std::io;

use tokio::io::AsyncReadExt;

use super::call;
use crate::transport::answer::Answer;
use crate::transport::trunk::{Circuit, Urgency};
use crate::transport::{Conduit, Connection, conduit};

pub(super) enum Line {
    /// A TCP connection of its own, to or from a program of the first release.
    Own(Box<dyn Connection>),
    Shared(Circuit),
}

impl Line {
    pub(super) async fn answer(&mut self, answer: Answer) -> io::Result<()> {
        match self {
            Self::Own(connection) => call::write(&mut **connection, &answer).await,
            Self::Shared(circuit) => match circuit.answer(answer, Urgency::Soon) {
                true => Ok(()),
                false => Err(io::ErrorKind::BrokenPipe.into()),
            },
        }
    }

    pub(super) async fn next_answer(&mut self) -> io::Result<Answer> {
        match self {
            Self::Own(connection) => call::read(&mut **connection).await,
            Self::Shared(circuit) => {
                let answer = poll_fn(|cx| circuit.poll_answer(cx)).await;
                answer.map_err(|_| io::Error::new(io::ErrorKind::UnexpectedEof, "it hung up"))
            }
        }
    }

    /// Completes when the caller no longer waits for an answer.
    pub(super) async fn abandoned(&mut self) {
        match self {
            // A caller says nothing more until it is answered, so it has closed or is faulty.
            Self::Own(connection) => drop(connection.read_u8().await),
            Self::Shared(_) => drop(self.next_answer().await),
        }
    }

    pub(super) fn into_conduit(self) -> Box<dyn Conduit> {
        match self {
            Self::Own(connection) => conduit::from_connection(connection),
            Self::Shared(circuit) => Box::new(circuit),
        }
    }
}

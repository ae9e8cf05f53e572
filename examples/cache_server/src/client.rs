//! One client's socket, with what has been read from it and what it has yet to be sent.

use std::io;
use std::pin::Pin;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use crate::codec::{self, Decoder, Reply};
use crate::command::Command;

/// With this many bytes unsent, a client's further commands wait, and a message cuts it off.
pub const MAX_BACKLOG: usize = 32 << 20;
/// How long a client has to take what it is owed once the server stops.
pub const GRACE: Duration = Duration::from_secs(5);
/// How long a client then has to hang up.
const LINGER: Duration = Duration::from_millis(500);
/// The most pipelined commands that the store runs before another client has its turn.
const MAX_BATCH: usize = 64;
const READ_SIZE: usize = 4 << 10;
/// A buffer that has held more is freed once it is empty.
const KEPT_BUFFER: usize = 256 << 10;

/// Any stream of bytes, such as a `TcpStream` or a `DuplexStream`.
pub trait Socket: AsyncRead + AsyncWrite + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + 'static> Socket for S {}

/// The server's end of a connection.
pub struct Client<S> {
    reader: ReadHalf<S>,
    input: BytesMut,
    decoder: Decoder,
    /// False after the end of the input, or after input that is not the protocol.
    is_reading: bool,
    output: Output<S>,
    stop: Pin<Box<WaitForCancellationFutureOwned>>,
}

struct Output<S> {
    writer: WriteHalf<S>,
    unsent: BytesMut,
    is_flushed: bool,
    is_large: bool,
}

impl<S: Socket> Client<S> {
    /// A client that is read from until `stop` is cancelled.
    pub fn new(socket: S, stop: &CancellationToken) -> Self {
        let (reader, writer) = tokio::io::split(socket);
        Self {
            reader,
            input: BytesMut::new(),
            decoder: Decoder::default(),
            is_reading: true,
            output: Output { writer, unsent: BytesMut::new(), is_flushed: true, is_large: false },
            // Polling a token takes its lock, so each client has a token of its own.
            stop: Box::pin(stop.child_token().cancelled_owned()),
        }
    }

    /// Waits for the next commands, and meanwhile sends what the client is owed. Gives `None` once
    /// the client has no more to say, or the server stops. It is safe to cancel.
    pub(crate) async fn commands(&mut self) -> io::Result<Option<Vec<Command>>> {
        loop {
            let wants_input = self.is_reading && self.output.unsent.len() < MAX_BACKLOG;
            if wants_input {
                let batch = self.take_batch();
                if !batch.is_empty() {
                    return Ok(Some(batch));
                }
                self.input.reserve(READ_SIZE);
            } else if self.output.is_flushed {
                return Ok(None);
            }
            tokio::select! {
                biased;
                sent = self.output.flush(), if !self.output.is_flushed => sent?,
                () = &mut self.stop => return Ok(None),
                count = self.reader.read_buf(&mut self.input), if wants_input => {
                    self.is_reading = count? > 0;
                }
            }
        }
    }

    fn take_batch(&mut self) -> Vec<Command> {
        let (mut batch, is_large) = (Vec::new(), self.input.len() > KEPT_BUFFER);
        while self.is_reading && batch.len() < MAX_BATCH {
            match self.decoder.decode(&mut self.input) {
                Ok(None) => break,
                Ok(Some(words)) => batch.extend(Command::parse(words)),
                Err(cause) => {
                    // There is no telling where the next command starts.
                    self.is_reading = false;
                    batch.push(Command::Refuse(format!("Protocol error: {cause}")));
                }
            }
        }
        if is_large && self.input.len() <= KEPT_BUFFER {
            self.input = BytesMut::from(&self.input[..]);
        }
        batch
    }

    /// Queues the replies to a batch of commands.
    pub(crate) fn reply(&mut self, replies: &[Reply]) {
        replies.iter().for_each(|reply| codec::encode(reply, &mut self.output.unsent));
        self.output.is_flushed = false;
    }

    /// Queues a published message, unless the client is too far behind.
    pub(crate) fn forward(&mut self, message: &[u8]) -> io::Result<()> {
        if self.output.unsent.len() >= MAX_BACKLOG {
            return Err(io::Error::other(format!("a subscriber is {MAX_BACKLOG} bytes behind")));
        }
        self.output.unsent.extend_from_slice(message);
        self.output.is_flushed = false;
        Ok(())
    }

    /// Sends what the client is still owed, and closes the connection.
    pub(crate) async fn finish(mut self) -> io::Result<()> {
        timeout(GRACE, async {
            self.output.flush().await?;
            self.output.writer.shutdown().await
        })
        .await??;
        // Closing a socket with unread input resets it, and the client could lose its last replies.
        let _ = timeout(LINGER, tokio::io::copy(&mut self.reader, &mut tokio::io::sink())).await;
        Ok(())
    }
}

impl<S: Socket> Output<S> {
    async fn flush(&mut self) -> io::Result<()> {
        self.is_large |= self.unsent.len() > KEPT_BUFFER;
        self.writer.write_all_buf(&mut self.unsent).await?;
        self.writer.flush().await?;
        self.is_flushed = true;
        if std::mem::take(&mut self.is_large) {
            self.unsent = BytesMut::new();
        }
        Ok(())
    }
}

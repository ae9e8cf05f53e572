//! The first exchange on a TCP connection, which tells the listener whom it is for.
//!
//! It is the same in every version of the wire format, so that peers of different versions get as
//! far as refusing each other by name.

use std::io;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::transport::Connection;

const MAGIC: &[u8; 6] = b"chxtcp";
const MAX_BYTES: usize = 4096;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Call {
    pub(super) run: String,
    pub(super) from: String,
    pub(super) to: String,
}

/// Follows a `Call` in the same value, where a listener that does not know it ignores it. Only a
/// caller that sends it is ever answered with `NotYet`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Search {
    /// The process that started the run, if the others are servers.
    pub(super) starter: Option<String>,
    /// Whether the caller has other addresses to try.
    pub(super) has_others: bool,
    /// Whether a server may take this call for a new run. Among copies only one neighbour may start
    /// it, because two might pick different ones.
    pub(super) may_start: bool,
}

/// What a member of an open family calls itself, since it has no index yet.
pub(super) fn newcomer(family: &str) -> String {
    format!("{family}[]")
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Answer {
    /// The connection now belongs to the run.
    Accepted,
    /// Both ends have called, and the other call is the one to keep.
    CallingBack,
    Refused(String),
    /// Another answer may follow, unless the caller has other addresses and the run is not here.
    NotYet(Delay),
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Delay {
    /// The run is here, and is not ready for this call.
    Taken,
    /// The server has not accepted the run.
    Busy,
    NoRun,
    /// The process has never listened here. This one has.
    OtherProcess(String),
}

pub(super) async fn write(
    connection: &mut dyn Connection,
    value: &impl Serialize,
) -> io::Result<()> {
    let body = postcard::to_stdvec(value).map_err(io::Error::other)?;
    let length = (body.len() as u16).to_le_bytes();
    connection.write_all(&[&MAGIC[..], &length, &body].concat()).await?;
    connection.flush().await
}

fn foreign() -> io::Error {
    let message = "the other end is not a chorex process, or only one end uses TLS";
    io::Error::new(io::ErrorKind::InvalidData, message)
}

pub(super) async fn read(connection: &mut dyn Connection) -> io::Result<Answer> {
    postcard::from_bytes(&read_value(connection).await?).map_err(|_| foreign())
}

pub(super) async fn read_call(
    connection: &mut dyn Connection,
) -> io::Result<(Call, Option<Search>)> {
    let value = read_value(connection).await?;
    let (call, rest) = postcard::take_from_bytes(&value).map_err(|_| foreign())?;
    Ok((call, postcard::from_bytes(rest).ok()))
}

/// Reads no further than the value, since frames may follow it.
async fn read_value(connection: &mut dyn Connection) -> io::Result<Vec<u8>> {
    let (mut header, mut filled) = ([0; MAGIC.len() + 2], 0);
    while filled < header.len() {
        match connection.read(&mut header[filled..]).await? {
            0 => return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it hung up")),
            count => filled += count,
        }
        if !MAGIC.starts_with(&header[..filled.min(MAGIC.len())]) {
            return Err(foreign());
        }
    }
    let [.., low, high] = header;
    let length = usize::from(u16::from_le_bytes([low, high]));
    if length > MAX_BYTES {
        return Err(foreign());
    }
    let mut body = vec![0; length];
    connection.read_exact(&mut body).await?;
    Ok(body)
}

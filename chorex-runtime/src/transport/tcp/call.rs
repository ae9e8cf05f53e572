//! The first exchange on a TCP connection, which tells the listener whom it is for.
//!
//! It is the same in every version of the wire format, so that peers of different versions get as
//! far as refusing each other by name.

use std::io;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::transport::Connection;
use crate::transport::answer::Answer;

type Magic = [u8; 6];

const MAGIC: Magic = *b"chxtcp";
/// A listener of the first release must not take a `Return` for a call.
const RETURN_MAGIC: Magic = *b"chxret";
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

/// Follows a `Search`, and asks for the connection to be kept as a trunk. Only who knows it can
/// resume that trunk.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Secret(pub(super) [u64; 2]);

/// What one end of a trunk says to the other's listener after their connection has broken.
#[derive(Serialize, Deserialize)]
pub(super) struct Return {
    pub(super) secret: Secret,
    pub(super) from: String,
    /// The caller's count of bytes. The other end gives none, and only asks if the caller is there.
    pub(super) received: Option<u64>,
}

/// The first value on a connection.
pub(super) enum Request {
    Call(Call, Option<Search>, Option<Secret>),
    Return(Return),
}

impl Request {
    pub(super) fn caller(&self) -> &str {
        let (Self::Call(Call { from, .. }, ..) | Self::Return(Return { from, .. })) = self;
        from
    }
}

fn encode_after(magic: Magic, value: &impl Serialize) -> Vec<u8> {
    let body = postcard::to_stdvec(value).expect("calls have only types that postcard knows");
    [&magic[..], &(body.len() as u16).to_le_bytes(), &body].concat()
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    encode_after(MAGIC, value)
}

pub(super) async fn write(
    connection: &mut dyn Connection,
    value: &impl Serialize,
) -> io::Result<()> {
    connection.write_all(&encode(value)).await?;
    connection.flush().await
}

pub(super) async fn write_return(
    connection: &mut dyn Connection,
    value: &Return,
) -> io::Result<()> {
    connection.write_all(&encode_after(RETURN_MAGIC, value)).await?;
    connection.flush().await
}

fn foreign() -> io::Error {
    let message = "the other end is not a chorex process, or only one end uses TLS";
    io::Error::new(io::ErrorKind::InvalidData, message)
}

pub(super) async fn read(connection: &mut dyn Connection) -> io::Result<Answer> {
    postcard::from_bytes(&read_value(connection).await?.1).map_err(|_| foreign())
}

pub(super) async fn read_request(connection: &mut dyn Connection) -> io::Result<Request> {
    let (magic, value) = read_value(connection).await?;
    if magic == RETURN_MAGIC {
        return postcard::from_bytes(&value).map(Request::Return).map_err(|_| foreign());
    }
    let (call, rest) = postcard::take_from_bytes(&value).map_err(|_| foreign())?;
    let (search, rest) = postcard::take_from_bytes(rest).ok().unzip();
    Ok(Request::Call(call, search, rest.and_then(|rest| postcard::from_bytes(rest).ok())))
}

/// Reads no further than the value, since frames may follow it.
async fn read_value(connection: &mut dyn Connection) -> io::Result<(Magic, Vec<u8>)> {
    let (mut header, mut filled) = ([0; MAGIC.len() + 2], 0);
    while filled < header.len() {
        match connection.read(&mut header[filled..]).await? {
            0 => return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it hung up")),
            count => filled += count,
        }
        let start = &header[..filled.min(MAGIC.len())];
        if !MAGIC.starts_with(start) && !RETURN_MAGIC.starts_with(start) {
            return Err(foreign());
        }
    }
    let [magic @ .., low, high] = header;
    let length = usize::from(u16::from_le_bytes([low, high]));
    if length > MAX_BYTES {
        return Err(foreign());
    }
    let mut body = vec![0; length];
    connection.read_exact(&mut body).await?;
    Ok((magic, body))
}

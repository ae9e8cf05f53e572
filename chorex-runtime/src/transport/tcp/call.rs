//! The first exchange on a TCP connection, which tells the listener whom it is for.
//!
//! It is the same in every version of the wire format, so that peers of different versions get as
//! far as refusing each other by name.

use std::io;

use serde::de::DeserializeOwned;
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

/// Reads no further than the value, since frames may follow it.
pub(super) async fn read<T: DeserializeOwned>(connection: &mut dyn Connection) -> io::Result<T> {
    let foreign = || {
        let message = "the other end is not a chorex process, or only one end uses TLS";
        io::Error::new(io::ErrorKind::InvalidData, message)
    };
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
    postcard::from_bytes(&body).map_err(|_| foreign())
}

//! A transport that damages the frames that another one carries.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chorex::transport::{Connection, Route, Transport};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Barrier;

use crate::setup::End;

#[derive(Clone, Copy, Debug)]
pub enum Damage {
    /// The connection closes in place of the frame.
    Cut,
    /// The connection closes in the middle of the frame.
    Truncate,
    Lose,
    Repeat,
    /// The frame comes after the next one.
    Delay,
    /// Neither the frame nor any later one arrives, and the connection stays open.
    Mute,
    Replace(&'static [u8]),
    /// Every frame from this one on takes a while.
    Throttle,
}

#[derive(Clone)]
pub struct Tampered {
    end: End,
    peer: &'static str,
    frame: usize,
    damage: Damage,
    /// How many frames the process has tried to send to the peer.
    seen: Arc<AtomicUsize>,
    start: Arc<Barrier>,
}

impl End {
    /// Damages the frame with the given number on its way to `peer`.
    pub fn tampered(self, peer: &'static str, frame: usize, damage: Damage) -> Tampered {
        let (seen, start) = (Arc::default(), Arc::new(Barrier::new(1)));
        Tampered { end: self, peer, frame, damage, seen, start }
    }
}

impl Tampered {
    /// Holds each connection back until all who share `start` have theirs.
    pub fn in_step(self, start: Arc<Barrier>) -> Self {
        Self { start, ..self }
    }

    pub fn frames_seen(&self) -> usize {
        self.seen.load(SeqCst)
    }

    async fn forward(
        &self,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
    ) -> io::Result<()> {
        let preamble = from.read_u64().await?;
        to.write_u64(preamble).await?;
        let mut held = Vec::new();
        while let Ok(length) = from.read_u32_le().await {
            let mut frame = length.to_le_bytes().to_vec();
            (&mut from).take(length.into()).read_to_end(&mut frame).await?;
            let number = self.seen.fetch_add(1, SeqCst);
            match self.damage {
                _ if number < self.frame => to.write_all(&frame).await?,
                Damage::Mute => {}
                Damage::Throttle => {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                    to.write_all(&frame).await?;
                }
                _ if number > self.frame => {
                    frame.append(&mut held);
                    to.write_all(&frame).await?;
                }
                Damage::Cut => return Err(io::ErrorKind::ConnectionAborted.into()),
                Damage::Truncate => {
                    to.write_all(&frame[..frame.len() - 1]).await?;
                    to.flush().await?;
                    return Err(io::ErrorKind::ConnectionAborted.into());
                }
                Damage::Lose => {}
                Damage::Repeat => to.write_all(&frame.repeat(2)).await?,
                Damage::Delay => held = frame,
                Damage::Replace(bytes) => to.write_all(bytes).await?,
            }
            to.flush().await?;
        }
        match self.damage {
            Damage::Mute => Ok(()),
            _ => to.shutdown().await,
        }
    }
}

impl Transport for Tampered {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        let connection = self.end.connect(route).await?;
        self.start.wait().await;
        if route.peer() != self.peer {
            return Ok(connection);
        }
        let (near, middle) = tokio::io::duplex(4096);
        let this = self.clone();
        tokio::spawn(async move {
            let (from_process, mut to_process) = tokio::io::split(middle);
            let (mut from_peer, to_peer) = tokio::io::split(connection);
            let back = async {
                let _ = tokio::io::copy(&mut from_peer, &mut to_process).await;
                to_process.shutdown().await
            };
            tokio::try_join!(this.forward(from_process, to_peer), back)
        });
        Ok(Box::new(near))
    }
}

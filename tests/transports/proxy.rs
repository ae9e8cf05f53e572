//! A TCP proxy on loopback, which breaks or holds up the connections that it carries.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};

use crate::setup::listener;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Out,
    Back,
}

/// Breaks a connection once this many more bytes have gone one way.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub way: Way,
    pub after: usize,
    /// Or else it is closed in good order.
    pub is_reset: bool,
}

#[derive(Clone, Copy)]
pub struct Rules {
    pub target: SocketAddr,
    /// It is taken away when it has happened.
    pub cut: Option<Cut>,
    /// Every connection is reset, also each new one.
    pub is_down: bool,
    pub held: Option<Way>,
}

pub struct Proxy {
    pub address: SocketAddr,
    rules: watch::Sender<Rules>,
    connections: Arc<AtomicUsize>,
    task: AbortHandle,
}

impl Proxy {
    pub async fn start(target: SocketAddr) -> Self {
        let listener = listener().await;
        let rules = watch::Sender::new(Rules { target, cut: None, is_down: false, held: None });
        let (address, connections) =
            (listener.local_addr().unwrap(), Arc::<AtomicUsize>::default());
        let (shared, count) = (rules.clone(), connections.clone());
        let task = tokio::spawn(async move {
            let mut all = JoinSet::new();
            while let Ok((near, _)) = listener.accept().await {
                count.fetch_add(1, SeqCst);
                all.spawn(carry(near, shared.clone()));
            }
        });
        Self { address, rules, connections, task: task.abort_handle() }
    }

    pub fn set(&self, change: impl FnOnce(&mut Rules)) {
        self.rules.send_modify(change);
    }

    pub fn has_cut(&self) -> bool {
        self.rules.borrow().cut.is_none()
    }

    pub fn connections(&self) -> usize {
        self.connections.load(SeqCst)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn carry(mut near: TcpStream, rules: watch::Sender<Rules>) {
    let (target, mut changes) = (rules.borrow().target, rules.subscribe());
    let Ok(mut far) = TcpStream::connect(target).await else { return };
    [&near, &far].iter().for_each(|socket| socket.set_nodelay(true).unwrap());
    let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
    let is_reset = tokio::select! {
        biased;
        _ = changes.wait_for(|rules| rules.is_down) => true,
        is_reset = forward(from_near, to_far, Way::Out, &rules) => is_reset,
        is_reset = forward(from_far, to_near, Way::Back, &rules) => is_reset,
    };
    if is_reset {
        [near, far].iter().for_each(|socket| drop(socket.set_zero_linger()));
    }
}

/// Returns whether to reset the connection.
async fn forward(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    way: Way,
    rules: &watch::Sender<Rules>,
) -> bool {
    let (mut bytes, mut changes) = (vec![0; 16 * 1024], rules.subscribe());
    while let Ok(mut count @ 1..) = from.read(&mut bytes).await {
        drop(changes.wait_for(|rules| rules.held != Some(way)).await);
        let mut due = None;
        rules.send_if_modified(|rules| {
            if let Some(cut) = rules.cut.as_mut().filter(|cut| cut.way == way) {
                match cut.after.checked_sub(count) {
                    Some(after) => cut.after = after,
                    None => (count, due) = (cut.after, rules.cut.take()),
                }
            }
            false
        });
        if to.write_all(&bytes[..count]).await.is_err() || due.is_some() {
            return due.is_some_and(|cut| cut.is_reset);
        }
    }
    false
}

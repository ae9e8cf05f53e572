//! What the clones of a `Tcp` share: its settings, its listeners and its trunks.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};

use tokio::net::TcpListener;

use super::Addresses;
use super::dispatcher::Dispatcher;
use super::kept::Targets;
use super::listener::{self, Listener};
use super::recovery::Registry;
use super::security::Security;
use crate::lock::lock;
use crate::transport::misconfigured;
use crate::transport::trunk::Pool;

#[derive(Default)]
pub(super) struct Node {
    pub(super) addresses: Arc<Addresses>,
    pub(super) security: Security,
    /// The user's own socket, until it is first needed. With one, no other is opened.
    pub(super) given: Option<Arc<Mutex<Option<TcpListener>>>>,
    pub(super) dispatcher: Arc<Dispatcher>,
    pub(super) registry: Arc<Registry>,
    pub(super) trunks: Pool<SocketAddr, Targets>,
    /// By the addresses of the process; the user's own socket has none.
    ports: tokio::sync::Mutex<HashMap<Vec<String>, Port>>,
}

#[derive(Default)]
struct Port {
    listener: Weak<Listener>,
    /// Set once a run that no server accepted has listened here, since more such runs may follow.
    kept: Option<Arc<Listener>>,
    /// Where the user's own socket was, in case it is needed again after it has closed.
    given_at: Option<String>,
}

/// How long a port stays open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tenure {
    WhileHeld,
    AsLongAsTheNode,
}

impl Node {
    pub(super) fn new(addresses: Addresses) -> Self {
        Self { addresses: addresses.into(), ..Self::default() }
    }

    /// A copy of the settings. It shares no open listener, because that checks its callers by the
    /// settings that it was opened with.
    pub(super) fn with_same_settings(&self) -> Self {
        let (addresses, security) = (self.addresses.clone(), self.security.clone());
        Self { addresses, security, given: self.given.clone(), ..Self::default() }
    }

    pub(super) fn can_listen(&self, process: &str) -> bool {
        self.given.is_some() || !matches!(self.addresses.get(process), Ok(None))
    }

    /// Starts to listen for `process`, unless it cannot be called.
    pub(super) async fn listen(
        &self,
        process: &str,
        tenure: Tenure,
    ) -> io::Result<Option<Arc<Listener>>> {
        self.security.check_own(process)?;
        let addresses = match &self.given {
            Some(_) => &[],
            None => match self.addresses.get(process).map_err(misconfigured)? {
                Some(addresses) => addresses,
                None => return Ok(None),
            },
        };
        self.dispatcher.add_process(process);
        let mut ports = self.ports.lock().await;
        let port = ports.entry(addresses.to_vec()).or_default();
        let listener = match port.listener.upgrade().filter(|listener| listener.is_open()) {
            Some(listener) => listener,
            None => {
                let socket = self.open(port, addresses).await?;
                Arc::new(Listener::start(socket, self))
            }
        };
        port.listener = Arc::downgrade(&listener);
        if tenure == Tenure::AsLongAsTheNode {
            port.kept = Some(listener.clone());
        }
        Ok(Some(listener))
    }

    /// The user's own socket, or else the first address that can be bound.
    async fn open(&self, port: &mut Port, addresses: &[String]) -> io::Result<TcpListener> {
        if let Some(socket) = self.given.as_ref().and_then(|given| lock(given).take()) {
            port.given_at = Some(socket.local_addr()?.to_string());
            return Ok(socket);
        }
        let mut failures = Vec::new();
        for address in addresses.iter().chain(&port.given_at) {
            match listener::bind(address).await {
                Ok(socket) => return Ok(socket),
                Err(error) => failures.push(format!("cannot listen on {address}: {error}")),
            }
        }
        Err(match failures.is_empty() {
            true => misconfigured("its listener is in use with other settings"),
            false => misconfigured(failures.join("; ")),
        })
    }
}

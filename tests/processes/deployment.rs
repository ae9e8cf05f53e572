//! Starts copies of this program, and tells them how to reach it.

use std::io::{self, Read};
use std::process::{Child, Command, ExitStatus, Stdio};

use chorex::transport::{
    Addresses, Callers, Connection, Nats, Route, Tcp, Tls, Transport, async_nats,
};
use serde::{Deserialize, Serialize};
use tokio::net::TcpSocket;
use tokio::runtime::{Builder, Runtime};

use crate::authority::Authority;
use crate::broker::Broker;

/// The variable that holds the role and the contact of a copy.
const ORDERS: &str = "CHOREX_TEST_ORDERS";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Medium {
    Tcp,
    Tls,
    Nats,
}

#[derive(Serialize, Deserialize)]
pub enum Role {
    Worker(usize),
    Clients(usize),
}

impl Role {
    pub fn of_this_program() -> Option<(Self, Contact)> {
        std::env::var(ORDERS).ok().map(|orders| serde_json::from_str(&orders).unwrap())
    }
}

/// How to reach the one process that all others talk to.
#[derive(Clone, Serialize, Deserialize)]
pub struct Contact {
    pub medium: Medium,
    hub: String,
    address: String,
    /// The authority, the certificate and the key, in PEM.
    keys: [String; 3],
}

pub enum End {
    Tcp(Tcp),
    Nats(Nats),
}

impl Contact {
    pub async fn end(&self) -> End {
        let tcp = Tcp::new(Addresses::new().with(&self.hub, &self.address));
        let [authority, certificate, key] = self.keys.each_ref().map(String::as_bytes);
        match self.medium {
            Medium::Tcp => End::Tcp(tcp),
            Medium::Tls => {
                End::Tcp(tcp.with_tls(Tls::from_pem(authority, certificate, key).unwrap()))
            }
            Medium::Nats => {
                End::Nats(Nats::new(async_nats::connect(&self.address).await.unwrap(), "test"))
            }
        }
    }
}

impl Transport for End {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        match self {
            Self::Tcp(tcp) => tcp.connect(route).await,
            Self::Nats(nats) => nats.connect(route).await,
        }
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        match self {
            Self::Tcp(tcp) => tcp.admit(route).await,
            Self::Nats(nats) => nats.admit(route).await,
        }
    }
}

pub fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// The hub's transport, and what its members need.
pub struct Deployment {
    pub end: End,
    for_members: Contact,
    _broker: Option<Broker>,
}

impl Deployment {
    pub async fn new(medium: Medium, hub: &str, family: &str) -> Self {
        let broker = (medium == Medium::Nats).then(|| Broker::start(&[]).unwrap());
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let own_address = socket.local_addr().unwrap().to_string();
        let address = broker.as_ref().map_or(own_address, |broker| broker.address.clone());
        let authority = Authority::new().unwrap();
        let [for_hub, for_members] = [hub.to_owned(), format!("*.{family}")].map(|name| {
            let issued = authority.issue(&format!("{name}.chorex")).unwrap();
            let keys = [authority.certificate(), issued.certificate, issued.key];
            Contact { medium, hub: hub.to_owned(), address: address.clone(), keys }
        });
        let end = match for_hub.end().await {
            End::Tcp(tcp) => End::Tcp(tcp.with_listener(socket.listen(4096).unwrap())),
            nats => nats,
        };
        Self { end, for_members, _broker: broker }
    }

    pub fn start(&self, role: Role) -> Program {
        let orders = serde_json::to_string(&(role, &self.for_members)).unwrap();
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.env(ORDERS, orders).stdin(Stdio::piped()).stdout(Stdio::piped());
        Program(command.spawn().unwrap())
    }
}

/// A copy of this program. It is killed when this is dropped.
pub struct Program(Child);

impl Program {
    /// Sends it a signal such as `STOP`.
    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    pub fn close_input(&mut self) {
        self.0.stdin.take();
    }

    pub fn has_exited(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    /// Waits for it to exit, and gives what it printed.
    pub fn wait(&mut self) -> (ExitStatus, String) {
        let mut output = String::new();
        self.0.stdout.take().unwrap().read_to_string(&mut output).unwrap();
        (self.0.wait().unwrap(), output)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

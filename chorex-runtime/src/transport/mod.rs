//! Ways for a process to reach peers in other programs, for [`run_on`](crate::Process::run_on).
//!
//! | Transport | Feature | For |
//! |---|---|---|
//! | `Tcp` | `tcp`, and `tls` to secure it | peers at known addresses |
//! | `Nats` | `nats` | peers that share a NATS server |
//! | [`Streams`] | any of these | connections that you have made yourself |

#[cfg(any(feature = "tcp", feature = "nats"))]
mod answer;
mod cause;
mod conduit;
mod limits;
#[cfg(feature = "nats")]
mod nats;
mod reach;
#[cfg(any(feature = "tcp", feature = "nats"))]
mod rendezvous;
mod route;
#[cfg(any(feature = "tcp", feature = "nats"))]
mod run_id;
mod streams;
#[cfg(feature = "tcp")]
pub(crate) mod tcp;
#[cfg(any(feature = "tcp", feature = "nats"))]
mod ticket;
#[cfg(any(feature = "tcp", feature = "nats"))]
pub(crate) mod trunk;

use std::io;
use std::pin::Pin;

/// The NATS client, in the version that [`Nats`] takes.
#[cfg(feature = "nats")]
pub use async_nats;
use futures_core::Stream;
use tokio::io::{AsyncRead, AsyncWrite};

pub(crate) use self::cause::Cause;
pub(crate) use self::conduit::{Conduit, Then};
pub use self::limits::{Encoding, Limits};
#[cfg(feature = "nats")]
pub use self::nats::{Nats, NatsServer};
#[doc(hidden)]
pub use self::reach::Reach;
pub(crate) use self::reach::{Connected, Early};
pub use self::route::Route;
pub use self::streams::Streams;
#[cfg(feature = "tls")]
pub use self::tcp::Tls;
#[cfg(feature = "tcp")]
pub use self::tcp::{Addresses, Tcp, TcpServer};
use crate::identity::Identity;
use crate::protocol::split_member;

/// Makes the connections between a process and its neighbours.
///
/// A transport only supplies ordered streams of bytes. The handshake, flow control, heartbeats
/// and the spreading of failures are built on top, and are the same for all.
pub trait Transport: Sync {
    /// Connects the two processes of `route`.
    ///
    /// It is called once for each neighbour, all at once, and by the neighbour too. It should keep
    /// trying while the peer is not there yet: the future is dropped at the connect timeout.
    ///
    /// # Errors
    ///
    /// An error fails the run. [`InvalidInput`](io::ErrorKind::InvalidInput) becomes
    /// [`Config`](crate::ErrorKind::Config), [`PermissionDenied`](io::ErrorKind::PermissionDenied)
    /// becomes [`Refused`](crate::ErrorKind::Refused), and any other kind
    /// [`Unreachable`](crate::ErrorKind::Unreachable). If the peer may fail, only `Config` does.
    fn connect(
        &self,
        route: &Route,
    ) -> impl Future<Output = io::Result<Box<dyn Connection>>> + Send;

    /// What a run calls in place of `connect`. The built-in transports have a quicker way.
    #[doc(hidden)]
    fn reach<'a>(&'a self, route: &'a Route) -> Reach<'a> {
        Reach::by_connecting(self, route)
    }

    /// Starts to take the calls of the open family that is the peer of `route`. Each of its members
    /// calls [`connect`](Self::connect), with a route that [joins](Route::joins).
    ///
    /// # Errors
    ///
    /// As for `connect`. By default it fails, because the transport serves no open family.
    fn admit(&self, route: &Route) -> impl Future<Output = io::Result<Callers>> + Send {
        let _ = route;
        async { Err(misconfigured("its transport does not implement `Transport::admit`")) }
    }

    /// How many members `family` has, if the transport knows. It is asked only of a family whose
    /// size is a range, and only if [`replicas`](crate::Process::replicas) has not been set for it.
    fn replicas(&self, family: &str) -> Option<usize> {
        let _ = family;
        None
    }
}

impl<T: Transport> Transport for &T {
    fn connect(
        &self,
        route: &Route,
    ) -> impl Future<Output = io::Result<Box<dyn Connection>>> + Send {
        T::connect(self, route)
    }

    fn reach<'a>(&'a self, route: &'a Route) -> Reach<'a> {
        T::reach(self, route)
    }

    fn admit(&self, route: &Route) -> impl Future<Output = io::Result<Callers>> + Send {
        T::admit(self, route)
    }

    fn replicas(&self, family: &str) -> Option<usize> {
        T::replicas(self, family)
    }
}

/// The connections of those who ask to join an open family. Admission closes when it ends.
pub type Callers = Pin<Box<dyn Stream<Item = (Box<dyn Connection>, Identity)> + Send>>;

/// A two-way stream of bytes. [`tokio::io::join`] makes one from a reader and a writer.
pub trait Connection: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Connection for S {}

fn misconfigured(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message.into())
}

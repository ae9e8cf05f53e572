//! Who a member is, as far as its transport can tell.

use std::net::SocketAddr;
use std::sync::Arc;

/// Who a member of a family is, as far as its transport can tell.
///
/// TCP knows its address, and TLS its certificate too. In one program and over NATS nothing is
/// known. The `with_` methods are for a transport of your own.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Identity {
    address: Option<SocketAddr>,
    certificate_name: Option<Arc<str>>,
}

impl Identity {
    /// The far end of the member's connection.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The DNS name that the member's certificate has proved, such as `alice.client.chorex`.
    pub fn certificate_name(&self) -> Option<&str> {
        self.certificate_name.as_deref()
    }

    /// Sets the address.
    #[must_use]
    pub fn with_address(self, address: SocketAddr) -> Self {
        Self { address: Some(address), ..self }
    }

    /// Sets the name on the certificate.
    #[must_use]
    pub fn with_certificate_name(self, name: &str) -> Self {
        Self { certificate_name: Some(name.into()), ..self }
    }
}

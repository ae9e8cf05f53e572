//! The choice between plain TCP and TLS.

use std::io;
use std::net::SocketAddr;

use tokio::net::TcpStream;

use crate::identity::Identity;
use crate::transport::Connection;

#[derive(Clone, Debug, Default)]
pub(super) enum Security {
    #[default]
    Plain,
    #[cfg(feature = "tls")]
    Tls(super::Tls),
}

/// The keys with which a connection was made.
pub(super) struct KeysInUse(
    #[cfg(feature = "tls")] Option<std::sync::Arc<super::tls::Certificate>>,
);

/// The text of an error on a connection, in which "it" is the far end.
pub(super) fn explain(error: &io::Error) -> String {
    #[cfg(feature = "tls")]
    if let Some(text) = super::tls::explain(error) {
        return text;
    }
    error.to_string()
}

/// What a caller has proved about itself.
pub(super) enum Credentials {
    /// Plain TCP: the caller may claim to be any process.
    Trusted,
    #[cfg(feature = "tls")]
    Certificate(super::tls::Certificate),
}

#[cfg_attr(not(feature = "tls"), expect(unused_variables))]
impl Security {
    /// Refuses to run `process` with a certificate that its peers would turn down.
    pub(super) fn check_own(&self, process: &str) -> io::Result<()> {
        match self {
            Self::Plain => Ok(()),
            #[cfg(feature = "tls")]
            Self::Tls(tls) => tls.check_own(process),
        }
    }

    pub(super) fn keys_in_use(&self) -> KeysInUse {
        KeysInUse(
            #[cfg(feature = "tls")]
            if let Self::Tls(tls) = self { Some(tls.own_certificate()) } else { None },
        )
    }

    pub(super) fn has_replaced(&self, keys: &KeysInUse) -> bool {
        #[cfg(feature = "tls")]
        if let (Self::Tls(tls), Some(used)) = (self, &keys.0) {
            return !tls.is_using(used);
        }
        false
    }

    pub(super) async fn connect(
        &self,
        stream: TcpStream,
        peer: &str,
    ) -> io::Result<(Box<dyn Connection>, Identity)> {
        let identity = Identity::default().with_address(stream.peer_addr()?);
        match self {
            Self::Plain => Ok((Box::new(stream), identity)),
            #[cfg(feature = "tls")]
            Self::Tls(tls) => {
                let (connection, name) = tls.connect(stream, peer).await?;
                Ok((connection, identity.with_certificate_name(name.as_ref())))
            }
        }
    }

    pub(super) async fn accept(
        &self,
        stream: TcpStream,
    ) -> io::Result<(Box<dyn Connection>, Credentials)> {
        match self {
            Self::Plain => Ok((Box::new(stream), Credentials::Trusted)),
            #[cfg(feature = "tls")]
            Self::Tls(tls) => {
                let (connection, certificate) = tls.accept(stream).await?;
                Ok((connection, Credentials::Certificate(certificate)))
            }
        }
    }
}

#[cfg_attr(not(feature = "tls"), expect(unused_variables))]
impl Credentials {
    /// Checks that the caller at `address` may be `process`.
    pub(super) fn identify(&self, process: &str, address: SocketAddr) -> io::Result<Identity> {
        let identity = Identity::default().with_address(address);
        match self {
            Self::Trusted => Ok(identity),
            #[cfg(feature = "tls")]
            Self::Certificate(certificate) => {
                Ok(identity.with_certificate_name(&certificate.name_for(process)?))
            }
        }
    }
}

//! The choice between plain TCP and TLS.

use std::io;

use tokio::net::TcpStream;

use crate::transport::Connection;

#[derive(Clone, Debug, Default)]
pub(super) enum Security {
    #[default]
    Plain,
    #[cfg(feature = "tls")]
    Tls(super::Tls),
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

    pub(super) async fn connect(
        &self,
        stream: TcpStream,
        peer: &str,
    ) -> io::Result<Box<dyn Connection>> {
        match self {
            Self::Plain => Ok(Box::new(stream)),
            #[cfg(feature = "tls")]
            Self::Tls(tls) => tls.connect(stream, peer).await,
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
    pub(super) fn check_name(&self, process: &str) -> io::Result<()> {
        match self {
            Self::Trusted => Ok(()),
            #[cfg(feature = "tls")]
            Self::Certificate(certificate) => certificate.names(process),
        }
    }
}

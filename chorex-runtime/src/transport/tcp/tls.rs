//! Mutual TLS, in which a certificate names a process.

use std::fmt::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, DnsName, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{self, AlertDescription, ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::transport::{Connection, misconfigured, split_member};
use crate::wire::printable;

/// The keys for mutual TLS 1.3, for [`Tcp::with_tls`](super::Tcp::with_tls).
///
/// A certificate lets its holder be a process if it lists that process's DNS name among its
/// subject alternative names: `gate.chorex` for `gate`, and `2.worker.chorex` or `*.worker.chorex`
/// for `worker[2]`. A member of the open family `client` may have any one label in front, as in
/// `alice.client.chorex`. These names are never looked up. Both ends check, so a peer cannot speak
/// as another. For a process with other characters than `a`-`z`, `0`-`9` and `_`, the error for a
/// wrong certificate says which name it needs.
///
/// The cryptography is rustls's default provider if the program has installed one, and otherwise
/// ring, which has no post-quantum key exchange.
#[derive(Clone)]
pub struct Tls(Arc<Mutex<Keys>>);

#[derive(Clone)]
struct Keys {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
    own: Arc<Certificate>,
}

impl Tls {
    /// Takes, in PEM: the authorities to trust, this program's certificate followed by any
    /// intermediates, and its private key.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`] if one of them cannot be parsed, or the key is not the certificate's.
    pub fn from_pem(authorities: &[u8], chain: &[u8], key: &[u8]) -> Result<Self, Error> {
        Self::build([(authorities, &"the authorities"), (chain, &"the chain"), (key, &"the key")])
    }

    /// Like [`from_pem`](Self::from_pem), from files.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`], with the path of the file at fault.
    pub fn from_pem_files(
        authorities: impl AsRef<Path>,
        chain: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Result<Self, Error> {
        let paths = [authorities.as_ref(), chain.as_ref(), key.as_ref()];
        let [a, b, c] = paths.map(|path| std::fs::read(path).map_err(unusable(&path.display())));
        let names = paths.map(Path::display);
        Self::build([(&a?, &names[0]), (&b?, &names[1]), (&c?, &names[2])])
    }

    /// Uses the authorities, certificate and key of `new` from now on, here and in all clones.
    /// Runs that are under way go on, and later ones get new connections.
    pub fn replace(&self, new: &Self) {
        let keys = new.keys();
        *lock(&self.0) = keys;
    }

    fn keys(&self) -> Keys {
        lock(&self.0).clone()
    }

    /// Each set of keys has one of its own, even if the certificate is the same.
    pub(super) fn own_certificate(&self) -> Arc<Certificate> {
        lock(&self.0).own.clone()
    }

    pub(super) fn is_using(&self, certificate: &Arc<Certificate>) -> bool {
        Arc::ptr_eq(&lock(&self.0).own, certificate)
    }

    /// Each part comes with what to call it in an error.
    fn build([authorities, chain, key]: [(&[u8], &dyn fmt::Display); 3]) -> Result<Self, Error> {
        let mut roots = RootCertStore::empty();
        for authority in certificates(authorities)? {
            roots.add(authority).map_err(unusable(authorities.1))?;
        }
        let (roots, own_chain) = (Arc::new(roots), certificates(chain)?);
        let own_key = PrivateKeyDer::from_pem_slice(without_bom(key.0))
            .map_err(|_| unusable(key.1)("it holds no unencrypted PEM private key"))?;

        let provider = provider();
        let versions = [&rustls::version::TLS13];
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .build()
            .map_err(unusable(authorities.1))?;
        let pair = format!("{} with {}", chain.1, key.1);
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&versions)
            .map(|builder| builder.with_client_cert_verifier(verifier))
            .and_then(|builder| builder.with_single_cert(own_chain.clone(), own_key.clone_key()))
            .map_err(unusable(&pair))?;
        // Without resumption, every connection shows a certificate that is valid now.
        server.send_tls13_tickets = 0;
        let own = Arc::new(Certificate(own_chain[0].clone()));
        let client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)
            .map(|builder| builder.with_root_certificates(roots))
            .and_then(|builder| builder.with_client_auth_cert(own_chain, own_key))
            .map_err(unusable(&pair))?;
        let (connector, acceptor) = (Arc::new(client).into(), Arc::new(server).into());
        Ok(Self(Arc::new(Mutex::new(Keys { connector, acceptor, own }))))
    }

    pub(super) fn check_own(&self, process: &str) -> io::Result<()> {
        self.own_certificate()
            .name_for(process)
            .map(drop)
            .map_err(|error| misconfigured(error.to_string()))
    }

    pub(super) async fn connect(
        &self,
        stream: TcpStream,
        peer: &str,
    ) -> io::Result<(Box<dyn Connection>, DnsName<'static>)> {
        let name = dns_name(peer)?;
        Ok((Box::new(self.keys().connector.connect(name.clone().into(), stream).await?), name))
    }

    pub(super) async fn accept(
        &self,
        stream: TcpStream,
    ) -> io::Result<(Box<dyn Connection>, Certificate)> {
        let stream = self.keys().acceptor.accept(stream).await;
        #[cfg(feature = "tracing")]
        if let Err(error) = &stream {
            tracing::warn!(target: "chorex", reason = %error, "refused a connection");
        }
        let stream = stream?;
        let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first).cloned();
        let leaf = leaf.ok_or_else(|| io::Error::other("the caller has no certificate"))?;
        Ok((Box::new(stream), Certificate(leaf)))
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

pub(super) struct Certificate(CertificateDer<'static>);

impl Certificate {
    /// The name by which the certificate lets its holder be `process`.
    pub(super) fn name_for(&self, process: &str) -> io::Result<String> {
        let (found, process, wanted) = match split_member(process) {
            Some((family, "")) => {
                let family_name = dns_name(family)?;
                let wanted = format!("have a name such as `alice.{}`", family_name.as_ref());
                (self.name_within(family_name.as_ref()), family, wanted)
            }
            _ => {
                let name = dns_name(process)?;
                let found = self.is_valid_for(&name).then(|| name.as_ref().to_owned());
                (found, process, format!("name `{}`", name.as_ref()))
            }
        };
        found.ok_or_else(|| {
            let definition = split_member(process).map_or(process, |(family, _)| family);
            let hint = match is_label(definition) {
                true => "",
                false => ", since TLS needs a process name to be spelt as a DNS label",
            };
            let process = printable(process);
            let message = format!("the certificate of `{process}` must {wanted}{hint}");
            io::Error::new(io::ErrorKind::PermissionDenied, message)
        })
    }

    fn is_valid_for(&self, name: &DnsName<'_>) -> bool {
        let name = ServerName::DnsName(name.borrow());
        ParsedCertificate::try_from(&self.0)
            .is_ok_and(|parsed| rustls::client::verify_server_name(&parsed, &name).is_ok())
    }

    /// The first name that is `domain` with one label in front, which may be a wildcard.
    fn name_within(&self, domain: &str) -> Option<String> {
        let parsed = webpki::EndEntityCert::try_from(&self.0).ok()?;
        let mut names = parsed.valid_dns_names().map(str::to_ascii_lowercase);
        names.find(|name| name.split_once('.').is_some_and(|(_, rest)| rest == domain))
    }
}

/// The program's own choice if it has made one. Otherwise ring, which is the quickest to build.
fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, as the docs of `Tls` say")]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    CryptoProvider::get_default().cloned().unwrap_or_else(ring)
}

/// Says whose certificate was refused, and why, if that is what `error` is about.
pub(super) fn explain(error: &io::Error) -> Option<String> {
    use AlertDescription as Alert;
    let why = match error.get_ref()?.downcast_ref()? {
        rustls::Error::InvalidCertificate(rustls::CertificateError::UnknownIssuer) => {
            return Some("its certificate is from an authority that is not trusted here".into());
        }
        rustls::Error::InvalidCertificate(why) => {
            return Some(format!("its certificate is not valid: {why}"));
        }
        rustls::Error::AlertReceived(Alert::CertificateExpired) => "as expired, or not yet valid",
        rustls::Error::AlertReceived(Alert::UnknownCA) => "as from an authority that it distrusts",
        rustls::Error::AlertReceived(Alert::DecryptError) => "for its signature",
        rustls::Error::AlertReceived(
            Alert::BadCertificate | Alert::UnsupportedCertificate | Alert::CertificateUnknown,
        ) => "for its name or its purpose",
        _ => return None,
    };
    Some(format!("it refused our certificate {why}"))
}

const MAX_LABEL: usize = 63;

fn is_plain(byte: u8) -> bool {
    matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_')
}

fn is_label(text: &str) -> bool {
    text.len() <= MAX_LABEL && text.bytes().all(is_plain)
}

/// Different names give different labels. DNS ignores case, so capitals are escaped too: `Gate`
/// could otherwise speak as `gate`. Only an escaped name has a hyphen.
fn label(name: &str) -> String {
    if is_label(name) {
        return name.to_owned();
    }
    let mut label = String::from("x");
    for byte in name.bytes() {
        if is_plain(byte) {
            label.push(char::from(byte));
        } else {
            let _ = write!(label, "-{byte:02x}");
        }
    }
    if label.len() > MAX_LABEL {
        label = String::from("h-");
        let suite = rustls::crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256.tls13();
        let sha256 = suite.expect("the suite is one of TLS 1.3").common.hash_provider;
        for byte in &sha256.hash(name.as_bytes()).as_ref()[..30] {
            let _ = write!(label, "{byte:02x}");
        }
    }
    label
}

fn dns_name(process: &str) -> io::Result<DnsName<'static>> {
    let name = match split_member(process) {
        Some((family, member)) => format!("{}.{}.chorex", label(member), label(family)),
        None => format!("{}.chorex", label(process)),
    };
    DnsName::try_from(name)
        .map_err(|_| misconfigured(format!("`{}` is not a process name", printable(process))))
}

fn certificates(
    (pem, name): (&[u8], &dyn fmt::Display),
) -> Result<Vec<CertificateDer<'static>>, Error> {
    let all = CertificateDer::pem_slice_iter(without_bom(pem)).collect::<Result<Vec<_>, _>>();
    match all.map_err(unusable(name))? {
        all if all.is_empty() => Err(unusable(name)("it holds no PEM certificate")),
        all => Ok(all),
    }
}

fn without_bom(pem: &[u8]) -> &[u8] {
    pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem)
}

fn unusable<E: fmt::Display>(what: &dyn fmt::Display) -> impl FnOnce(E) -> Error {
    move |why| Error::new(ErrorKind::Config, format!("cannot use {what} for TLS: {why}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_process_has_a_dns_name_of_its_own() {
        let name = |process: &str| dns_name(process).unwrap().as_ref().to_owned();
        assert_eq!(name("_gate_2"), "_gate_2.chorex");
        assert_eq!(name("Gate"), "x-47ate.chorex");
        assert_eq!(name("café[3]"), "3.xcaf-c3-a9.chorex");
        assert_eq!(
            name(&"a".repeat(64)),
            "h-ffe054fe7ae0cb6dc65c3af9b61d5209f439851db43d0ba5997337df1546.chorex"
        );
    }
}

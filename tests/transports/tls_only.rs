//! A certificate is tied to a process's name.

use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Limits, Tcp, Tls};

use crate::authority::Authority;
use crate::deploys::mirror_all;
use crate::networks::*;
use crate::pool_and_server::tally;
use crate::setup::{End, assert_blames, assert_says, listeners};
use crate::tcp_only::{intrude, mirror_and_asker};

pub fn keys(trusted: &Authority, issuer: &Authority, dns_name: &str) -> Tls {
    let (trusted, own) = (trusted.certificate(), issuer.issue(dns_name).unwrap());
    Tls::from_pem(trusted.as_bytes(), own.certificate.as_bytes(), own.key.as_bytes()).unwrap()
}

/// Calls as `asker` with the certificate of another process, which chorex itself would not do.
/// It uses the NATS client's rustls, which saves a dev-dependency.
#[cfg(feature = "nats")]
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[allow(deprecated, reason = "any provider will do here")]
async fn a_caller_cannot_speak_as_another_process() {
    use std::io::{Read, Write};

    use chorex::transport::async_nats::rustls::{self, pki_types::pem::PemObject};

    let authority = Authority::new().unwrap();
    let (mirror, _, address) = mirror_and_asker().await;
    let mirror = mirror.with_tls(keys(&authority, &authority, "mirror.chorex"));
    let _server = mirror.serve("mirror").await.unwrap();

    let certificate = |pem: &str| PemObject::from_pem_slice(pem.as_bytes()).unwrap();
    let own = authority.issue("gate.chorex").unwrap();
    let key = PemObject::from_pem_slice(own.key.as_bytes()).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(certificate(&authority.certificate())).unwrap();
    let builder = rustls::ClientConfig::builder().with_root_certificates(roots);
    let config = builder.with_client_auth_cert(vec![certificate(&own.certificate)], key).unwrap();
    let config = std::sync::Arc::new(config);
    for (call, refusal) in [
        (&b"chxtcp\x0f\0\x01r\x05asker\x06mirror"[..], "`asker` must name `asker.chorex`"),
        (b"chxtcp\x10\0\x01r\x06gate[]\x06mirror", "`gate` must have a name such as"),
    ] {
        let name = "mirror.chorex".try_into().unwrap();
        let tls = rustls::ClientConnection::new(config.clone(), name).unwrap();
        let socket = std::net::TcpStream::connect(address).unwrap();
        let (mut stream, mut answer) = (rustls::StreamOwned::new(tls, socket), Vec::new());
        stream.write_all(call).unwrap();
        let _ = stream.read_to_end(&mut answer);
        assert_says(&String::from_utf8_lossy(&answer), refusal);
    }
}

#[tokio::test]
async fn only_the_right_certificate_gets_through_and_the_listener_goes_on() {
    let (authority, other) = (Authority::new().unwrap(), Authority::new().unwrap());
    let (mirror, asker, address) = mirror_and_asker().await;
    let mirror = mirror.with_tls(keys(&authority, &authority, "mirror.chorex"));
    let mirror = tokio::spawn(echo::mirror().run_on(mirror));
    let ask = |tcp: Tcp| echo::asker("hi".to_owned()).run_on(tcp);

    let foreign = asker.clone().with_tls(keys(&authority, &other, "asker.chorex"));
    assert_blames(ask(foreign).await, ErrorKind::Refused, "mirror");
    let distrustful = asker.clone().with_tls(keys(&other, &authority, "asker.chorex"));
    assert_blames(ask(distrustful).await, ErrorKind::Refused, "mirror");
    let plain = assert_blames(ask(asker.clone()).await, ErrorKind::Refused, "mirror");
    assert_says(&plain, "only one end uses TLS");
    tokio::join!(intrude(address, b""), intrude(address, &[0x16; 1000]));

    let right = asker.with_tls(keys(&authority, &authority, "asker.chorex"));
    assert_eq!(ask(right).await.unwrap(), "hi");
    mirror.await.unwrap().unwrap();
}

#[tokio::test]
async fn a_listener_cannot_answer_for_another_process() {
    let authority = Authority::new().unwrap();
    let (mut listeners, addresses) = listeners(&["mirror"]).await;
    let secure = |name| Tcp::new(addresses.clone()).with_tls(keys(&authority, &authority, name));
    let _intruder =
        secure("gate.chorex").with_listener(listeners.remove(0)).serve("gate").await.unwrap();
    let result = echo::asker(String::new()).run_on(secure("asker.chorex")).await;
    assert_says(&assert_blames(result, ErrorKind::Refused, "mirror"), "mirror.chorex");
}

#[tokio::test]
async fn a_process_checks_its_own_certificate() {
    let authority = Authority::new().unwrap();
    let tcp = mirror_and_asker().await.0.with_tls(keys(&authority, &authority, "*.worker.chorex"));
    let error = assert_blames(echo::mirror().run_on(&tcp).await, ErrorKind::Config, "mirror");
    assert_says(&error, "must name `mirror.chorex`");
    assert!(tcp.serve("worker[7]").await.is_ok());
    assert_says(&tcp.serve("Worker[7]").await.unwrap_err().to_string(), "TLS needs a process name");
}

#[test]
fn unusable_keys_are_named() {
    let authority = Authority::new().unwrap();
    let (trusted, a, b) =
        (authority.certificate(), authority.issue("a").unwrap(), authority.issue("b").unwrap());
    for ([authorities, chain, key], text) in [
        (["", &a.certificate, &a.key], "the authorities for TLS: it holds no PEM certificate"),
        ([&trusted, &a.key, &a.key], "the chain for TLS: it holds no PEM certificate"),
        ([&trusted, &a.certificate, &a.certificate], "the key for TLS: it holds no unencrypted"),
        ([&trusted, &a.certificate, &b.key], "the chain with the key for TLS"),
    ] {
        let error = Tls::from_pem(authorities.as_bytes(), chain.as_bytes(), key.as_bytes());
        assert_says(&error.unwrap_err().to_string(), text);
    }
    let missing = Tls::from_pem_files("no-such.pem", "", "").unwrap_err();
    assert_says(&missing.to_string(), "cannot use no-such.pem for TLS");
}

#[tokio::test]
async fn only_a_certificate_within_an_open_family_joins_it() {
    let authority = Authority::new().unwrap();
    let (mut listeners, addresses) = listeners(&["store"]).await;
    let secure = |name| Tcp::new(addresses.clone()).with_tls(keys(&authority, &authority, name));
    let store = secure("store.chorex").with_listener(listeners.remove(0));
    let _store = tokio::spawn(tally::store(drop).run_on(store));
    let join = |name| tally::client(1, async { Ok(()) }).run_on(secure(name));
    for name in ["store.chorex", "client.chorex", "a.b.client.chorex", "a.myclient.chorex"] {
        let error = assert_blames(join(name).await, ErrorKind::Config, "client");
        assert_says(&error, "must have a name such as `alice.client.chorex`");
    }
    assert_eq!(join("bob.client.chorex").await.unwrap(), (0, 1));
    assert_eq!(join("*.client.chorex").await.unwrap(), (1, 2));
}

#[tokio::test]
async fn both_ends_name_a_refused_certificate() {
    let (authority, other) = (Authority::new().unwrap(), Authority::new().unwrap());
    let (mirror, asker, _) = mirror_and_asker().await;
    let mirror = mirror.with_tls(keys(&authority, &authority, "mirror.chorex"));
    let asker = asker.with_tls(keys(&authority, &other, "asker.chorex"));
    let refused = async {
        loop {
            let result = echo::asker(String::new()).run_on(&asker).await;
            let error = assert_blames(result, ErrorKind::Refused, "mirror");
            assert_says(&error, "it refused our certificate");
        }
    };
    let limits = Limits::new().connect_timeout(Duration::from_secs(3));
    let alone = tokio::select! {
        alone = echo::mirror().limits(limits).run_on(mirror) => alone,
        () = refused => unreachable!(),
    };
    assert_says(&assert_blames(alone, ErrorKind::Unreachable, "asker"), "its certificate is");
}

#[tokio::test]
async fn an_expired_certificate_is_named_and_can_be_replaced_in_use() {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let self_signed = |year| {
        let names = ["asker.chorex", "mirror.chorex"].map(str::to_owned);
        let mut params = rcgen::CertificateParams::new(names).unwrap();
        params.not_after = rcgen::date_time_ymd(year, 1, 1);
        let pem = params.self_signed(&key).unwrap().pem();
        Tls::from_pem(pem.as_bytes(), pem.as_bytes(), key.serialize_pem().as_bytes()).unwrap()
    };
    let (at_mirror, at_asker, renewed) = (self_signed(2000), self_signed(2000), self_signed(3000));
    let (mirror, asker, _) = mirror_and_asker().await;
    let mirror = End::Tcp(mirror.with_tls(at_mirror.clone()));
    tokio::spawn(mirror_all(mirror.serve("mirror").await, usize::MAX));
    let asker = asker.with_tls(at_asker.clone());
    let ask = || echo::asker("hi".to_owned()).run_on(asker.start_run());

    let error = assert_blames(ask().await, ErrorKind::Refused, "mirror");
    assert_says(&error, "its certificate is not valid: certificate expired");
    at_mirror.replace(&renewed);
    let error = assert_blames(ask().await, ErrorKind::Refused, "mirror");
    assert_says(&error, "it refused our certificate as expired");
    at_asker.replace(&renewed);
    assert_eq!(ask().await.unwrap(), "hi");
}

chorex::network!(
    mod abroad {
        async fn käufer() {
            händler.send(7_u8);
        }

        async fn händler() -> u8 {
            käufer.recv::<u8>()
        }
    }
);

#[tokio::test]
async fn a_process_name_need_not_be_a_dns_label() {
    let authority = Authority::new().unwrap();
    let (mut listeners, addresses) = listeners(&["händler"]).await;
    let secure = |name| Tcp::new(addresses.clone()).with_tls(keys(&authority, &authority, name));
    let wrong = abroad::käufer().run_on(secure("kaufer.chorex")).await;
    assert_says(&wrong.unwrap_err().to_string(), "must name `xk-c3-a4ufer.chorex`");
    let seller = secure("xh-c3-a4ndler.chorex").with_listener(listeners.remove(0));
    let buyer = abroad::käufer().run_on(secure("xk-c3-a4ufer.chorex"));
    assert_eq!(tokio::try_join!(buyer, abroad::händler().run_on(seller)).unwrap().1, 7);
}

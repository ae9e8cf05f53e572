//! Addresses, listeners, and callers that are not peers.

use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Limits, Tcp};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::networks::*;
use crate::setup::{assert_blames, assert_says, listeners, unless_hung};

/// A transport for the mirror, and one for an asker that does not listen.
pub async fn mirror_and_asker() -> (Tcp, Tcp, std::net::SocketAddr) {
    let (mut listeners, addresses) = listeners(&["mirror"]).await;
    let address = listeners[0].local_addr().unwrap();
    (Tcp::new(addresses.clone()).with_listener(listeners.remove(0)), Tcp::new(addresses), address)
}

/// Sends `bytes` to a listener, and waits to be hung up on.
pub async fn intrude(address: std::net::SocketAddr, bytes: &[u8]) {
    let mut stranger = TcpStream::connect(address).await.unwrap();
    let _ = stranger.write_all(bytes).await;
    let _ = unless_hung(stranger.read_to_end(&mut Vec::new())).await;
}

#[tokio::test]
async fn strangers_are_turned_away_and_the_run_goes_on() {
    let (mirror, asker, address) = mirror_and_asker().await;
    let patient = Limits::new().connect_timeout(Duration::MAX);
    let mirror = tokio::spawn(echo::mirror().limits(patient).run_on(mirror));
    tokio::join!(
        intrude(address, b""),
        intrude(address, b"GET / HTTP/1.1\r\n\r\n"),
        intrude(address, b"chxtcp\xff\xff"),
        intrude(address, b"chxtcp\x09\0abc"),
        intrude(address, b"chxtcp\x03\0\xff\xff\xff"),
        intrude(address, &[0xaa; 100_000]),
    );
    assert_eq!(echo::asker("hi".to_owned()).run_on(asker).await.unwrap(), "hi");
    mirror.await.unwrap().unwrap();
}

#[tokio::test]
async fn either_end_may_be_the_only_one_with_an_address() {
    for listening in ECHO {
        let (mut listeners, addresses) = listeners(&[listening]).await;
        let mut ends =
            [Tcp::new(addresses.clone()).with_listener(listeners.remove(0)), Tcp::new(addresses)];
        ends.rotate_left(usize::from(*listening == "mirror"));
        let asker = echo::asker("hi".to_owned()).run_on(&ends[0]);
        assert_eq!(tokio::try_join!(asker, echo::mirror().run_on(&ends[1])).unwrap().0, "hi");
    }
}

/// Only on Linux is the port sure to stay free in between.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_process_binds_its_own_address_and_frees_it() {
    let address = crate::setup::listener().await.local_addr().unwrap();
    let tcp = || Tcp::new(format!("[addresses]\nmirror = '{address}'").parse().unwrap());
    for _ in 0..5 {
        let asker = echo::asker("hi".to_owned()).run_on(tcp());
        assert_eq!(tokio::try_join!(asker, echo::mirror().run_on(tcp())).unwrap().0, "hi");
    }
    let nobody = echo::asker(String::new()).limits(HASTY).run_on(tcp()).await;
    assert_says(&assert_blames(nobody, ErrorKind::Unreachable, "mirror"), &address.to_string());
}

#[tokio::test]
async fn mistakes_in_the_set_up_are_reported_at_once() {
    let (_taken, in_use) = listeners(&["mirror"]).await;
    for (tcp, text) in [
        (Tcp::new(Addresses::new()), "neither of the two has an address"),
        (Tcp::new(Addresses::new().with("asker", "localhost")), "is not `host:port`"),
        (Tcp::new(in_use.clone()), "cannot listen on 127."),
        (Tcp::new(in_use).join_run(&"x".repeat(129)), "the limit is 128"),
    ] {
        assert_says(
            &assert_blames(echo::mirror().run_on(tcp).await, ErrorKind::Config, "mirror"),
            text,
        );
    }
    let unlisted = Tcp::new(Addresses::new()).serve("mirror").await;
    assert_says(&assert_blames(unlisted, ErrorKind::Config, "mirror"), "it has no address");
    let missing = Addresses::from_file("no-such-peers.toml").unwrap_err();
    assert_says(&missing.to_string(), "cannot read no-such-peers.toml: ");
}

#[tokio::test]
async fn a_port_that_belongs_to_something_else_is_named() {
    let (listeners, addresses) = listeners(&["mirror"]).await;
    let other_service = async {
        let (mut stream, _) = listeners[0].accept().await.unwrap();
        stream.write_all(b"220 ready\r\n").await.unwrap();
        stream
    };
    let (result, _) =
        tokio::join!(echo::asker(String::new()).run_on(Tcp::new(addresses)), other_service);
    assert_says(&assert_blames(result, ErrorKind::Refused, "mirror"), "not a chorex process");
}

#[tokio::test]
async fn a_server_refuses_runs_that_it_drops_or_that_have_no_id() {
    let (mirror, asker, _) = mirror_and_asker().await;
    let mut server = mirror.serve("mirror").await.unwrap();
    assert_blames(mirror.serve("mirror").await, ErrorKind::Config, "mirror");

    let unnamed = echo::asker(String::new()).run_on(&asker).await;
    assert_says(&assert_blames(unnamed, ErrorKind::Refused, "mirror"), "`start_run`");

    let run = asker.start_run();
    let refuse = async { assert_eq!(server.accept().await.unwrap().run_id(), run.run_id()) };
    let (dropped, ()) = tokio::join!(echo::asker(String::new()).run_on(&run), refuse);
    assert_says(&assert_blames(dropped, ErrorKind::Refused, "mirror"), "dropped this run");
}

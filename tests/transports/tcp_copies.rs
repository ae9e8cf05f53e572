//! Ports that change hands, and processes with several addresses.

use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Limits, Tcp};
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::deploys::mirror_all;
use crate::networks::*;
use crate::setup::{End, Server, assert_blames, assert_says, listeners, unless_hung};
use crate::tcp_only::mirror_and_asker;

/// Only on Linux is the port sure to stay free in between.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_dropped_server_frees_its_port_and_finishes_its_runs() {
    let socket = crate::setup::listener().await;
    let addresses = Addresses::new().with("mirror", socket.local_addr().unwrap());
    let tcp = || Tcp::new(addresses.clone());
    let old = tcp().with_listener(socket);
    let mut server = old.serve("mirror").await.unwrap();
    let ask = |n: u8| tokio::spawn(echo::asker(n.to_string()).run_on(tcp().start_run()));
    let first = ask(1);
    let run = server.accept().await.unwrap();
    let second = ask(2);
    drop(server);
    echo::mirror().run_on(&run).await.unwrap();
    assert_eq!(first.await.unwrap().unwrap(), "1");

    mirror_all(Server::Tcp(tcp().serve("mirror").await.unwrap()), 1).await;
    assert_eq!(second.await.unwrap().unwrap(), "2");

    // The transport that was given the socket opens that port again.
    let third = ask(3);
    mirror_all(Server::Tcp(old.serve("mirror").await.unwrap()), 1).await;
    assert_eq!(third.await.unwrap().unwrap(), "3");
}

#[tokio::test]
async fn a_call_that_gets_no_answer_is_repeated() {
    let (mut listeners, addresses) = listeners(&["mirror"]).await;
    let asker = echo::asker("hi".to_owned()).run_on(Tcp::new(addresses.clone()));
    let mirror = async {
        let _ignored = listeners[0].accept().await.unwrap();
        echo::mirror().run_on(Tcp::new(addresses).with_listener(listeners.remove(0))).await
    };
    assert_eq!(tokio::try_join!(asker, mirror).unwrap().0, "hi");
}

#[tokio::test]
async fn every_address_is_tried() {
    let (mute, _) = listeners(&["mirror"]).await;
    let (other, _, wrong) = mirror_and_asker().await;
    let _other = other.serve("store").await.unwrap();
    let (mirror, _, right) = mirror_and_asker().await;
    let all = Addresses::new().with_any("mirror", [mute[0].local_addr().unwrap(), wrong, right]);
    let asker = echo::asker("hi".to_owned()).run_on(Tcp::new(all));
    assert_eq!(tokio::try_join!(asker, echo::mirror().run_on(mirror)).unwrap().0, "hi");
}

/// Both `client` and `gate` call `store`, and each finds its copies busy now and then.
#[tokio::test]
async fn all_neighbours_in_a_run_get_the_same_copy() {
    let (sockets, _) = listeners(&["gate", "gate", "store", "store"]).await;
    let all = Vec::from_iter(sockets.iter().map(|socket| socket.local_addr().unwrap()));
    let tcp = Tcp::new(Addresses::new().with_any("gate", &all[..2]).with_any("store", &all[2..]));
    for (copy, socket) in sockets.into_iter().enumerate() {
        let process = ["gate", "store"][copy / 2];
        let mut server = tcp.clone().with_listener(socket).serve(process).await.unwrap();
        tokio::spawn(async move {
            while let Ok(run) = server.accept().await {
                match process {
                    "gate" => drop(tokio::spawn(auth::gate().limits(PATIENT).run_on(run))),
                    _ => drop(tokio::spawn(auth::store().limits(PATIENT).run_on(run))),
                }
                tokio::time::sleep(Duration::from_millis(20 + 30 * copy as u64)).await;
            }
        });
    }
    let runs = (0..20).map(|_| auth::client(guesses(1)).limits(PATIENT).run_on(tcp.start_run()));
    assert!(unless_hung(join_all(runs)).await.into_iter().all(|token| token.unwrap() == "token"));
}

#[tokio::test]
async fn another_process_at_the_address_is_named() {
    let (other, asker, _) = mirror_and_asker().await;
    let _other = other.serve("store").await.unwrap();
    let ask = |limits| echo::asker(String::new()).limits(limits).run_on(asker.start_run());
    let at_once = assert_blames(ask(PATIENT.fail_fast(true)).await, ErrorKind::Mismatch, "mirror");
    assert_says(&at_once, "`store` listens there, and not `mirror`");
    let late = ask(Limits::new().connect_timeout(Duration::from_secs(3))).await;
    assert_says(&assert_blames(late, ErrorKind::Unreachable, "mirror"), "`store` listens there");
}

/// This is how the first release calls.
#[tokio::test]
async fn a_bare_call_gets_only_a_final_answer() {
    let (mirror, _, address) = mirror_and_asker().await;
    let server = End::Tcp(mirror).serve("mirror").await;
    let mut caller = TcpStream::connect(address).await.unwrap();
    caller.write_all(b"chxtcp\x0f\0\x01r\x05asker\x06mirror").await.unwrap();
    tokio::time::sleep(Duration::from_millis(300)).await;
    mirror_all(server, 1).await;
    let mut answer = [0; 9];
    caller.read_exact(&mut answer).await.unwrap();
    assert_eq!(&answer, b"chxtcp\x01\0\0");
}

#[test]
fn a_server_says_that_its_runtime_has_shut_down() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let serve = async { mirror_and_asker().await.0.serve("mirror").await.unwrap() };
    let mut server = runtime().block_on(serve);
    let error = runtime().block_on(server.accept()).unwrap_err();
    assert_says(&error.to_string(), "runtime has shut down");
}

//! A run survives a broken connection, with nothing lost or repeated, and only with its own peer.

use std::future::pending;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Limits, Tcp};
use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep};

use crate::networks::*;
use crate::proxy::{Cut, Way};
use crate::setup::{End, Medium, Setup, assert_blames, assert_says, listeners, unless_hung};

crate::on_media!(
    [tcp: Tcp, #[cfg(feature = "tls")] tls: Tls, #[cfg(feature = "nats")] nats: Nats],
    [
        a_run_resumes_wherever_its_connection_is_cut,
        a_long_stream_survives_many_cuts,
        an_outage_under_the_silence_timeout_is_survived,
        a_longer_outage_fails_by_name,
    ]
);

chorex::network!(
    pub mod list {
        async fn asker(items: impl Iterator<Item = String>) -> usize {
            mirror.send_all(items);
            mirror.recv::<usize>()
        }

        async fn mirror(work: impl Future<Output = ()>) -> Vec<String> {
            let mut items = Vec::new();
            for item in asker.recv_all::<String>() {
                items.push(item);
            }
            work.await;
            asker.send(items.len());
            items
        }
    }
);

fn items(count: usize, width: usize) -> impl Iterator<Item = String> + Clone {
    (0..count).map(move |item| format!("{item:width$}"))
}

/// Runs `list` with a server, and checks all that both ends got.
async fn send_list(
    (asker, server): (&End, &mut crate::setup::Server),
    items: impl Iterator<Item = String> + Clone,
    work: impl Future<Output = ()>,
    limits: Limits,
) -> Result<(), chorex::Error> {
    let asker = list::asker(items.clone()).limits(limits).run_on(asker.start_run());
    let mirror = async { list::mirror(work).limits(limits).run_on(server.accept().await).await };
    let (count, received) = tokio::try_join!(asker, mirror)?;
    assert!(count == received.len() && items.eq(received), "items were lost or repeated");
    Ok(())
}

/// On plain TCP the cut comes after each byte, and elsewhere at least once in each record or packet.
async fn a_run_resumes_wherever_its_connection_is_cut(medium: Medium) {
    let (setup, step) = (Setup::new(medium, &[]).await, if medium.is_plain() { 1 } else { 19 });
    let cut_once = async |cut: Cut, is_kept: bool| {
        let (asker, mirror, proxy) = setup.through_proxy(medium).await;
        let mut server = mirror.serve("mirror").await;
        let limits = Limits::new().silence_timeout(Duration::from_secs(100));
        if is_kept {
            send_list((&asker, &mut server), items(0, 0), async {}, limits).await.unwrap();
        }
        proxy.set(|rules| rules.cut = Some(cut));
        let result = send_list((&asker, &mut server), items(3, 1), async {}, limits).await;
        result.unwrap_or_else(|error| panic!("{cut:?}: {error}"));
        proxy.has_cut()
    };
    let cases = [Way::Out, Way::Back].into_iter().flat_map(|way| [(way, false), (way, true)]);
    join_all(cases.map(async |(way, is_kept)| {
        let mut were_cut = Vec::new();
        while were_cut.last() != Some(&false) {
            let cuts = (were_cut.len()..were_cut.len() + 16)
                .map(|at| cut_once(Cut { way, after: at * step, is_reset: at % 2 == 0 }, is_kept));
            were_cut.extend(join_all(cuts).await);
        }
        assert_eq!(were_cut[..4], [true; 4]);
    }))
    .await;
}

async fn a_long_stream_survives_many_cuts(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let (mut server, mut random) = (mirror.serve("mirror").await, fastrand::Rng::with_seed(16));
    let cut_often = async {
        for _ in 0..5 {
            let (after, is_reset) = (random.usize(..400_000), random.bool());
            proxy.set(|rules| rules.cut = Some(Cut { way: Way::Out, after, is_reset }));
            while !proxy.has_cut() {
                sleep(Duration::from_millis(1)).await;
            }
        }
        pending().await
    };
    tokio::select! {
        result = send_list((&asker, &mut server), items(4000, 1000), async {}, PATIENT) => {
            result.unwrap();
        }
        () = cut_often => {}
    }
    assert!(proxy.connections() > 2);
}

async fn an_outage_under_the_silence_timeout_is_survived(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let mut server = mirror.serve("mirror").await;
    // The answer is sent while the connection is down.
    let outage = async { proxy.set(|rules| rules.is_down = true) };
    let repair = async {
        sleep(Duration::from_secs(4)).await;
        proxy.set(|rules| rules.is_down = false);
    };
    let limits = Limits::new().silence_timeout(Duration::from_secs(20));
    tokio::join!(send_list((&asker, &mut server), items(3, 1), outage, limits), repair).0.unwrap();
}

async fn a_longer_outage_fails_by_name(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let outage = async { (proxy.set(|rules| rules.is_down = true), pending().await).1 };
    let (start, two_seconds) = (Instant::now(), Duration::from_secs(2));
    let (asker, mirror) = tokio::join!(
        list::asker(items(1, 1)).limits(IMPATIENT).run_on(asker),
        (list::mirror(outage).limits(IMPATIENT).run_on(mirror))
            .inspect(|_| assert!(start.elapsed() >= two_seconds)),
    );
    let error = assert_blames(mirror, ErrorKind::Disconnected, "asker");
    assert_says(&error, "has been cut off from `mirror` for 2s: ");
    let (kind, why) = match setup.has_broker() {
        true => (ErrorKind::Silent, "the connection to the NATS server"),
        false => (ErrorKind::Disconnected, "has not been restored"),
    };
    assert_says(&assert_blames(asker, kind, "mirror"), why);
}

#[tokio::test]
async fn a_run_does_not_resume_with_another_program() {
    let setup = Setup::new(Medium::Tcp, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(Medium::Tcp).await;
    let (other, _, address) = crate::tcp_only::mirror_and_asker().await;
    let _other = other.serve("mirror").await.unwrap();
    let switch = async {
        let cut = Some(Cut { way: Way::Back, after: 0, is_reset: true });
        proxy.set(|rules| (rules.target, rules.cut) = (address, cut));
    };
    let asker = list::asker(items(1, 1)).limits(PATIENT).run_on(asker);
    let error = tokio::select! {
        result = unless_hung(asker) => assert_blames(result, ErrorKind::Disconnected, "mirror"),
        result = list::mirror(switch).limits(PATIENT).run_on(mirror) => panic!("{result:?}"),
    };
    assert_says(&error, "it is another program");
}

/// The client's keys are replaced during its run, and then its connection is reset.
#[cfg(feature = "tls")]
#[tokio::test]
async fn a_run_resumes_only_under_a_certificate_with_the_same_name() {
    use crate::pool_and_server::tally;

    let authority = crate::authority::Authority::new().unwrap();
    let keys = |name| crate::tls_only::keys(&authority, &authority, name);
    let go_on_as = async |name| {
        let socket = crate::setup::listener().await;
        let proxy = crate::proxy::Proxy::start(socket.local_addr().unwrap()).await;
        let tcp = Tcp::new(Addresses::new().with("store", proxy.address));
        let store = tcp.clone().with_listener(socket).with_tls(keys("store.chorex"));
        tokio::spawn(tally::store(drop).limits(PATIENT).run_on(store));
        let own = keys("alice.client.chorex");
        let change = async {
            own.replace(&keys(name));
            proxy.set(|rules| rules.cut = Some(Cut { way: Way::Out, after: 0, is_reset: true }));
            Ok(())
        };
        let client = tally::client(1, change).limits(PATIENT).run_on(tcp.with_tls(own.clone()));
        let result = unless_hung(client).await;
        assert!(proxy.has_cut());
        result
    };
    assert_eq!(go_on_as("alice.client.chorex").await.unwrap(), (0, 1));
    let error =
        assert_blames(go_on_as("bob.client.chorex").await, ErrorKind::Disconnected, "store");
    assert_says(&error, "it is another program");
}

/// A call of the first release has no secret, and its answer 0 leaves the connection to the run.
/// With `PATIENT`, a process that waited for its peer to come back would hang.
#[tokio::test]
async fn a_run_does_not_resume_with_the_first_release() {
    const ACCEPTED: &[u8; 9] = b"chxtcp\x01\0\0";
    async fn reset_after_hello(mut socket: TcpStream) {
        socket.read_u8().await.unwrap();
        socket.set_zero_linger().unwrap();
    }

    let (mirror, _, address) = crate::tcp_only::mirror_and_asker().await;
    let mut server = End::Tcp(mirror).serve("mirror").await;
    let old_caller = async {
        let (mut socket, mut answer) = (TcpStream::connect(address).await.unwrap(), [0; 9]);
        socket.write_all(b"chxtcp\x0f\0\x01r\x05asker\x06mirror").await.unwrap();
        socket.read_exact(&mut answer).await.unwrap();
        assert_eq!(&answer, ACCEPTED);
        reset_after_hello(socket).await;
    };
    let mirror = async { echo::mirror().limits(PATIENT).run_on(server.accept().await).await };
    let (mirror, ()) = unless_hung(async { tokio::join!(mirror, old_caller) }).await;
    assert_says(&assert_blames(mirror, ErrorKind::Disconnected, "asker"), "is gone");

    let (sockets, addresses) = listeners(&["mirror"]).await;
    let old_callee = async {
        let (mut socket, _) = sockets[0].accept().await.unwrap();
        socket.read_exact(&mut [0; 6]).await.unwrap();
        let length = socket.read_u16_le().await.unwrap();
        socket.read_exact(&mut vec![0; length.into()]).await.unwrap();
        socket.write_all(ACCEPTED).await.unwrap();
        reset_after_hello(socket).await;
    };
    let asker = echo::asker(String::new()).limits(PATIENT).run_on(End::Tcp(Tcp::new(addresses)));
    let (asker, ()) = unless_hung(async { tokio::join!(asker, old_callee) }).await;
    assert_says(&assert_blames(asker, ErrorKind::Disconnected, "mirror"), "is gone");
}

#[cfg(feature = "nats")]
#[tokio::test]
async fn a_restart_of_the_nats_server_is_survived() {
    let mut setup = Setup::new(Medium::Nats, ECHO).await;
    let broker = setup.broker.take().unwrap();
    let port = broker.address.rsplit_once(':').unwrap().1.to_owned();
    let (mut server, asker) = (setup.end("mirror").serve("mirror").await, setup.end("asker"));
    let (mut old, (tell, mut told)) = (Some(broker), tokio::sync::mpsc::unbounded_channel());
    let items =
        items(4000, 1000).inspect(|item| _ = item.ends_with(" 2000").then(|| tell.send(())));
    let restart = async {
        told.recv().await;
        old.take();
        sleep(Duration::from_millis(500)).await;
        crate::broker::Broker::start(&["--port", &port]).unwrap()
    };
    let run = unless_hung(send_list((&asker, &mut server), items, async {}, PATIENT));
    tokio::join!(run, restart).0.unwrap();
}

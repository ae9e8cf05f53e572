//! A server admits the members of an open family into one run.

use std::future::{pending, ready};
use std::sync::Arc;
use std::time::Duration;

use chorex::transport::{Limits, Streams, Transport};
use chorex::{Error, ErrorKind};
use futures_util::FutureExt;
use futures_util::future::{join_all, try_join_all};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Barrier, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::networks::{IMPATIENT, echo};
use crate::pool_and_server::{Seen, tally};
use crate::setup::{Medium, Setup, assert_blames, assert_says, listeners};
use crate::tamper::Damage;

crate::on_media!(
    [tcp: Tcp, #[cfg(feature = "tls")] tls: Tls, #[cfg(feature = "nats")] nats: Nats],
    [
        members_share_one_run_and_learn_their_indices,
        the_server_sees_who_a_member_is,
        a_member_over_the_cap_is_refused,
        members_outlast_admission_and_later_ones_are_refused,
        a_faulty_member_is_ended_and_the_others_go_on,
        a_message_of_the_wrong_kind_fails_only_its_sender,
        a_caller_without_a_hello_is_no_member,
        a_failure_of_the_server_reaches_its_members,
        a_member_that_may_not_fail_ends_the_run,
        two_open_families_meet_at_one_server,
        services_rest_once_admission_has_closed,
    ]
);

const NAMES: &[&str] = &["store", "client[alice]"];

/// A running `tally::store`.
struct Store {
    run: JoinHandle<Result<u64, Error>>,
    seen: mpsc::UnboundedReceiver<Seen>,
    close: Option<oneshot::Sender<()>>,
}

impl Store {
    fn start(end: impl Transport + Send + 'static, limits: Limits) -> Self {
        let ((log, seen), (close, closed)) = (mpsc::unbounded_channel(), oneshot::channel());
        let store = tally::store(move |seen| drop(log.send(seen))).limits(limits);
        Self { run: tokio::spawn(store.admit_until(closed).run_on(end)), seen, close: Some(close) }
    }

    async fn next_failure(&mut self) -> Result<(), Error> {
        loop {
            if let Seen::Failed(cause) = self.seen.recv().await.unwrap() {
                return Err(cause);
            }
        }
    }

    async fn finish(mut self) -> u64 {
        self.close.take();
        self.run.await.unwrap().unwrap()
    }
}

async fn add(amount: u64, end: impl Transport) -> Result<(usize, u64), Error> {
    tally::client(amount, ready(Ok(()))).run_on(end).await
}

/// Starts a client that adds 1 and stays until the sender is dropped.
async fn stay(
    store: &mut Store,
    setup: &Setup,
) -> (JoinHandle<Result<(usize, u64), Error>>, oneshot::Sender<()>) {
    let (leave, left) = oneshot::channel();
    let client = tally::client(1, async { left.await.or(Ok(())) }).run_on(setup.end(NAMES[1]));
    let client = tokio::spawn(client);
    store.seen.recv().await.unwrap();
    (client, leave)
}

async fn members_share_one_run_and_learn_their_indices(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let all_here = Arc::new(Barrier::new(50));
    let clients = tokio::spawn(try_join_all((0..50).map(|amount| {
        let all_here = all_here.clone();
        let pause = async move { all_here.wait().map(|_| Ok(())).await };
        tally::client(amount, pause).run_on(setup.end(NAMES[1]))
    })));
    // They may start before the server does.
    sleep(Duration::from_millis(50)).await;
    let store = Store::start(setup.end("store"), Limits::new());
    let mut indices: Vec<_> = clients.await.unwrap().unwrap().iter().map(|it| it.0).collect();
    indices.sort_unstable();
    assert_eq!(indices, Vec::from_iter(0..50));
    assert_eq!(add(5, setup.end(NAMES[1])).await.unwrap(), (50, 1230));
    assert_eq!(store.finish().await, 1230);
}

async fn the_server_sees_who_a_member_is(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let mut store = Store::start(setup.end("store"), Limits::new());
    add(1, setup.end(NAMES[1])).await.unwrap();
    let Some(Seen::Added { index: 0, identity, present: 1 }) = store.seen.recv().await else {
        panic!("the store did not see the first member")
    };
    let expected = match medium {
        #[cfg(feature = "tls")]
        Medium::Tls => (true, Some("alice.client.chorex")),
        Medium::Tcp => (true, None),
        _ => (false, None),
    };
    let is_local = identity.address().is_some_and(|address| address.ip().is_loopback());
    assert_eq!((is_local, identity.certificate_name()), expected);
}

async fn a_member_over_the_cap_is_refused(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let mut store = Store::start(setup.end("store"), Limits::new().max_members(2));
    let ((first, leave), _second) =
        (stay(&mut store, &setup).await, stay(&mut store, &setup).await);
    assert_eq!(
        assert_blames(add(100, setup.end(NAMES[1])).await, ErrorKind::Refused, "store"),
        "process `store` is full: its limit for members of `client` is 2"
    );
    drop(leave);
    first.await.unwrap().unwrap();
    for index in 2..10 {
        assert_eq!(add(0, setup.end(NAMES[1])).await.unwrap(), (index, 2));
    }
}

async fn members_outlast_admission_and_later_ones_are_refused(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let mut store = Store::start(setup.end("store"), Limits::new());
    let (member, leave) = stay(&mut store, &setup).await;
    store.close.take();
    assert_eq!(
        assert_blames(add(100, setup.end(NAMES[1])).await, ErrorKind::Refused, "store"),
        "process `store` has closed admission to `client`"
    );
    drop(leave);
    assert_eq!((member.await.unwrap().unwrap(), store.finish().await), ((0, 1), 1));
}

/// Frame 0 is the hello, 1 is `Add`, and 2 comes after the pause.
async fn a_faulty_member_is_ended_and_the_others_go_on(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let mut store = Store::start(setup.end("store"), IMPATIENT);
    let (steady, leave) = stay(&mut store, &setup).await;
    let faults = [
        (Damage::Cut, ErrorKind::Disconnected),
        (Damage::Mute, ErrorKind::Silent),
        (Damage::Replace(b"garbage!"), ErrorKind::Protocol),
        (Damage::Replace(b"\x08\0\0\0\x02\x01\x05\x01\0\0\0\x09"), ErrorKind::Encoding),
        (Damage::Replace(b"\x07\0\0\0\x02\x01\x04\xff\xff\xff\xff"), ErrorKind::TooLarge),
        (Damage::Replace(b"\x0b\0\0\0\x02\x06\0\x05store\x01x"), ErrorKind::Failed),
        (Damage::Replace(b"\x04\0\0\0\x02\x0c\0\0"), ErrorKind::Protocol),
    ];
    for (index, (damage, kind)) in (1..).zip(faults) {
        let pause = sleep(Duration::from_millis(20)).map(Ok);
        let end = setup.end(NAMES[1]).tampered("store", 2, damage);
        assert!(tally::client(1, pause).run_on(end).await.is_err());
        assert_blames(store.next_failure().await, kind, &format!("client[{index}]"));
    }
    let own = tally::client(1, ready(Err("gave up"))).run_on(setup.end(NAMES[1])).await;
    let own = assert_blames(own, ErrorKind::Failed, "client[8]");
    assert_eq!(assert_blames(store.next_failure().await, ErrorKind::Failed, "client[8]"), own);
    drop(leave);
    assert_eq!((steady.await.unwrap().unwrap(), store.finish().await), ((0, 9), 9));
}

chorex::network!(
    mod login {
        async fn gate() -> Vec<chorex::Error> {
            let mut failures = Vec::new();
            while let Some(caller) = client.next() {
                tokio::select! {
                    _ = caller.recv::<bool>() => caller.send(()),
                    how = caller.ended() => {
                        failures.extend(how.err());
                        continue;
                    }
                }
                tokio::select! {
                    _ = caller.recv::<u8>() => {}
                    how = caller.ended() => failures.extend(how.err()),
                }
            }
            failures
        }

        #[replicas(open)]
        #[may_fail]
        async fn client() {
            gate.send(true);
            gate.recv::<()>();
            gate.send(1_u8);
        }
    }
);

/// Each message decodes, but is not the one that the protocol has at that point.
async fn a_message_of_the_wrong_kind_fails_only_its_sender(medium: Medium) {
    let setup = Setup::new(medium, &["gate", NAMES[1]]).await;
    let (close, closed) = oneshot::channel::<()>();
    let gate = tokio::spawn(login::gate().admit_until(closed).run_on(setup.end("gate")));
    let mut refused = 0;
    for first in
        [b"\x09\0\0\0\x01\x01\x06\x02\0\0\0\0\x01", b"\x09\0\0\0\x01\x01\x06\x02\0\0\0\x01\x01"]
    {
        let end = setup.end(NAMES[1]).tampered("gate", 1, Damage::Replace(first));
        refused += usize::from(login::client().run_on(end).await.is_err());
    }
    drop(close);
    let [cause] = &gate.await.unwrap().unwrap()[..] else { panic!("{refused} were refused") };
    assert_eq!((cause.kind(), refused), (ErrorKind::Protocol, 1));
    assert_says(&cause.to_string(), "sent a message that `gate` does not expect at that point");

    // The label says `Total` or `Add`, and the value says the other.
    let setup = Setup::new(medium, NAMES).await;
    let mut store = Store::start(setup.end("store"), Limits::new());
    let disguises: [&[u8]; 2] =
        [b"\x09\0\0\0\x01\x01\x06\x02\0\0\0\0\x01", b"\x0a\0\0\0\x01\x01\x07\x03\0\0\0\x01\0\x07"];
    for (index, disguise) in disguises.into_iter().enumerate() {
        let end = setup.end(NAMES[1]).tampered("store", 1, Damage::Replace(disguise));
        assert!(tally::client(1, pending()).run_on(end).await.is_err());
        assert_blames(store.next_failure().await, ErrorKind::Protocol, &format!("client[{index}]"));
    }
    assert_eq!(store.finish().await, 0);
}

async fn a_caller_without_a_hello_is_no_member(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let store = Store::start(setup.end("store"), IMPATIENT.max_members(1));
    let callers = [Damage::Mute, Damage::Cut, Damage::Replace(b"garbage!")]
        .map(|damage| tokio::spawn(add(100, setup.end(NAMES[1]).tampered("store", 0, damage))));
    assert_eq!(add(1, setup.end(NAMES[1])).await.unwrap(), (0, 1));
    let kinds = join_all(callers).await.into_iter().map(|it| it.unwrap().unwrap_err().kind());
    assert!(kinds.eq([ErrorKind::Silent, ErrorKind::Disconnected, ErrorKind::Protocol]));
    let other = other_tally::client().run_on(setup.end(NAMES[1])).await;
    assert_blames(other, ErrorKind::Mismatch, "store");
    assert_eq!(add(1, setup.end(NAMES[1])).await.unwrap(), (1, 2));
    assert_eq!(store.finish().await, 2);
}

chorex::network!(
    mod other_tally {
        async fn store() {
            while let Some(caller) = client.next() {
                caller.recv::<u8>();
            }
        }

        #[replicas(open)]
        async fn client() {
            store.send(1_u8);
        }
    }
);

async fn a_failure_of_the_server_reaches_its_members(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let mut store = Store::start(setup.end("store"), Limits::new());
    let (member, _leave) = stay(&mut store, &setup).await;
    store.run.abort();
    assert_blames(member.await.unwrap(), ErrorKind::Cancelled, "store");
}

async fn a_member_that_may_not_fail_ends_the_run(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let store = tokio::spawn(other_tally::store().run_on(setup.end("store")));
    for frame in [0, 1] {
        let end = setup.end(NAMES[1]).tampered("store", frame, Damage::Cut);
        assert!(other_tally::client().run_on(end).await.is_err());
    }
    assert_blames(store.await.unwrap(), ErrorKind::Disconnected, "client[0]");
}

chorex::network!(
    mod exchange {
        async fn broker() {
            let mut stock = Vec::new();
            loop {
                tokio::select! {
                    Some(seller) = producer.next() => stock.push(seller.recv::<u32>()),
                    Some(buyer) = consumer.next() => {
                        buyer.recv::<()>();
                        buyer.send(stock.pop());
                    }
                    else => break,
                }
            }
            archive.send(stock);
        }

        async fn archive() -> Vec<u32> {
            broker.recv::<Vec<u32>>()
        }

        #[replicas(open)]
        async fn producer(item: u32) -> usize {
            broker.send(item);
            producer.index()
        }

        #[replicas(open)]
        async fn consumer() -> Option<u32> {
            broker.send(());
            broker.recv::<Option<u32>>()
        }
    }
);

async fn two_open_families_meet_at_one_server(medium: Medium) {
    let setup = Setup::new(medium, &["broker", "archive", "producer[a]", "consumer[b]"]).await;
    let (close, closed) = oneshot::channel::<()>();
    let broker = tokio::spawn(exchange::broker().admit_until(closed).run_on(setup.end("broker")));
    let archive = tokio::spawn(exchange::archive().run_on(setup.end("archive")));
    for index in 0..3 {
        assert_eq!(exchange::producer(7).run_on(setup.end("producer[a]")).await.unwrap(), index);
    }
    assert_eq!(exchange::consumer().run_on(setup.end("consumer[b]")).await.unwrap(), Some(7));
    drop(close);
    broker.await.unwrap().unwrap();
    assert_eq!(archive.await.unwrap().unwrap(), [7, 7]);
}

// Everyone listens to someone else, so only the census can end it.
chorex::network!(
    mod chat {
        async fn admin() {
            room.send(());
        }

        #[service]
        async fn room() {
            loop {
                tokio::select! {
                    Some(speaker) = guest.next() => {
                        let count = speaker.recv::<u32>();
                        speaker.send(count);
                    }
                    () = admin.recv::<()>() => clock.send(()),
                    () = clock.recv::<()>() => {}
                }
            }
        }

        #[service]
        async fn clock() {
            loop {
                room.send(room.recv::<()>());
            }
        }

        #[service]
        #[replicas(open)]
        async fn guest(mut keys: mpsc::UnboundedReceiver<u32>, echo: mpsc::UnboundedSender<u32>) {
            loop {
                tokio::select! {
                    Some(key) = keys.recv() => {
                        room.send(key);
                        echo.send(room.recv::<u32>())?;
                    }
                    _ = room.ended() => return,
                }
            }
        }
    }
);

async fn services_rest_once_admission_has_closed(medium: Medium) {
    let setup = Setup::new(medium, &["admin", "room", "clock", "guest[a]"]).await;
    let (close, closed) = oneshot::channel::<()>();
    let room = tokio::spawn(chat::room().admit_until(closed).run_on(setup.end("room")));
    let clock = tokio::spawn(chat::clock().run_on(setup.end("clock")));
    chat::admin().run_on(setup.end("admin")).await.unwrap();
    let (echo, mut echoes) = mpsc::unbounded_channel();
    let guests = [(); 3].map(|()| {
        let (keyboard, keys) = mpsc::unbounded_channel();
        (keyboard, tokio::spawn(chat::guest(keys, echo.clone()).run_on(setup.end("guest[a]"))))
    });
    for key in 0..6 {
        // Long enough for all to rest, which must not end the run while more may join.
        sleep(Duration::from_millis(50)).await;
        guests[key as usize % 3].0.send(key).unwrap();
        assert_eq!(echoes.recv().await, Some(key));
    }
    drop(close);
    assert_eq!((room.await.unwrap().unwrap(), clock.await.unwrap().unwrap()), (None, None));
    for (_keyboard, guest) in guests {
        assert_eq!(guest.await.unwrap().unwrap(), None);
    }
}

#[tokio::test]
async fn streams_admit_the_connections_that_they_hold() {
    let (mut streams, mut clients) = (Streams::new(), Vec::new());
    for amount in 1..=3 {
        let (near, far) = tokio::io::duplex(100);
        streams = streams.with(format!("client[{amount}]"), near);
        clients.push(add(amount, Streams::new().with("store", far)));
    }
    let (total, _) =
        tokio::try_join!(tally::store(drop).run_on(streams), try_join_all(clients)).unwrap();
    assert_eq!(total, 6);
}

/// There are more of them than a listener holds, and the member does not outwait any.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn mute_callers_are_bounded_and_hold_up_nobody() {
    rlimit::increase_nofile_limit(12_000).unwrap();
    let (mut sockets, addresses) = listeners(&["store"]).await;
    let address = sockets.remove(0).local_addr().unwrap();
    let tcp = chorex::transport::Tcp::new(addresses);
    let store = Store::start(tcp.clone(), Limits::new());
    add(1, &tcp).await.unwrap();

    let mut half = TcpStream::connect(address).await.unwrap();
    half.write_all(b"chxtcp\x10\0\0\x08client[]\x05store").await.unwrap();
    let mut mute = Vec::new();
    for _ in 0..4200 {
        mute.push(TcpStream::connect(address).await.unwrap());
    }
    assert_eq!(add(1, &tcp).await.unwrap(), (1, 2));
    assert_eq!(mute[0].read(&mut [0]).await.unwrap(), 0, "the oldest has made room");
    assert_eq!(store.finish().await, 2);
}

chorex::network!(
    mod two_hosts {
        async fn north() {
            while let Some(caller) = client.next() {
                caller.recv::<u8>();
            }
        }

        async fn south() {
            while let Some(caller) = client.next() {
                caller.recv::<u8>();
            }
        }

        #[replicas(open)]
        async fn client() {
            north.send(1_u8);
            south.send(1_u8);
        }
    }
);

#[tokio::test]
async fn what_cannot_work_is_refused_before_any_connection() {
    let both = "must talk to exactly one process, but it talks to `north`, `south`";
    let nowhere = || chorex::transport::Tcp::new(chorex::transport::Addresses::new());
    for (result, text) in [
        (two_hosts::north().run_on(Streams::new()).await, both),
        (two_hosts::client().run_on(Streams::new()).await, both),
        (other_tally::client().member(0).run_on(Streams::new()).await, "leave out `.member"),
        (other_tally::store().replicas("client", 9).run_on(Streams::new()).await, "max_members"),
        (other_tally::store().run_on(nowhere()).await, "it needs an address"),
        (other_tally::client().run_on(nowhere()).await, "that process has no address"),
        (echo::mirror().admit_until(ready(())).run_on(Streams::new()).await, "no open family"),
    ] {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Config, "{error}");
        assert_says(&error.to_string(), text);
    }
}

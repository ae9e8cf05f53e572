//! Runs share kept connections, start without a round trip, and do not hold each other up.

use std::future::{pending, poll_fn};
use std::task::Poll;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Connection, Route, Transport};
use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio::task::{block_in_place, spawn_blocking};
use tokio::time::{sleep, timeout};

use crate::deploys::{ask, mirror_all};
use crate::networks::*;
use crate::outages::list;
use crate::proxy::Way;
use crate::setup::{End, Medium, Server, Setup, assert_blames, assert_says};

crate::on_media!(
    [tcp: Tcp, #[cfg(feature = "tls")] tls: Tls, #[cfg(feature = "nats")] nats: Nats],
    [
        many_runs_take_one_connection,
        the_first_message_needs_no_round_trip,
        a_transport_that_wraps_ours_keeps_all_that_it_does,
        a_stalled_run_holds_up_no_other,
        a_long_run_that_stalls_while_it_is_alone_holds_up_no_other,
        an_early_call_waits_for_the_next_server,
        an_early_call_can_be_refused_or_given_up,
        an_early_call_that_is_unreachable_is_never_served,
        an_early_caller_that_may_fail_leaves_its_last_message,
        an_early_call_still_meets_the_same_protocol,
        an_early_call_that_may_have_been_served_is_not_unreachable,
        a_call_that_is_lost_while_the_trunk_goes_idle_is_made_again,
        an_early_call_outlasts_a_first_poll_that_blocks,
        a_run_that_stalls_while_connecting_holds_up_no_other,
        a_server_that_is_never_idle_still_takes_new_callers,
    ]
);

chorex::network!(
    mod rally {
        async fn asker(halfway: oneshot::Sender<()>) -> u32 {
            let (mut sum, mut halfway) = (0, Some(halfway));
            for ball in 0..100_u32 {
                mirror.select(More);
                mirror.send(ball);
                sum += mirror.recv::<u32>();
                halfway.take_if(|_| ball == 50).map(|tell| tell.send(()));
            }
            mirror.select(Done);
            sum
        }

        async fn mirror() {
            loop {
                match asker.offer() {
                    More => asker.send(asker.recv::<u32>()),
                    Done => return,
                }
            }
        }
    }
);

/// After this, calls are early.
async fn warm_up(asker: &End, server: &mut Server) {
    let answer = async { echo::mirror().run_on(server.accept().await).await.unwrap() };
    tokio::join!(ask(asker, 0), answer);
}

async fn many_runs_take_one_connection(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    tokio::spawn(mirror_all(mirror.serve("mirror").await, 1000));
    ask(&asker, 0).await;
    join_all((0..200).map(|question| ask(&asker, question))).await;
    // A slow machine may look like a frozen peer for a moment.
    assert!(proxy.connections() < 10, "{}", proxy.connections());
}

async fn the_first_message_needs_no_round_trip(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let mut server = mirror.serve("mirror").await;
    for held in [None, Some(Way::Back)] {
        proxy.set(|rules| rules.held = held);
        // The caller hears nothing until the server has all of its messages.
        let release = async { proxy.set(|rules| rules.held = None) };
        let mirror = async { list::mirror(release).run_on(server.accept().await).await };
        let asker = list::asker(["hi".to_owned()].into_iter()).run_on(asker.start_run());
        assert_eq!(tokio::try_join!(asker, mirror).unwrap(), (1, vec!["hi".to_owned()]));
    }
}

/// It has only what a user's transport can have.
struct Wrapper(End);

impl Transport for Wrapper {
    async fn connect(&self, route: &Route) -> std::io::Result<Box<dyn Connection>> {
        self.0.connect(route).await
    }
}

async fn a_transport_that_wraps_ours_keeps_all_that_it_does(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let mut server = mirror.serve("mirror").await;
    // The second call needs no answer, and the third is too long to go without one.
    for (held, length) in [(None, 1), (Some(Way::Back), 1), (None, 300_000)] {
        proxy.set(|rules| rules.held = held);
        let (release, text) = (async { proxy.set(|rules| rules.held = None) }, "x".repeat(length));
        let mirror = list::mirror(release).limits(PATIENT);
        let mirror = async { mirror.run_on(Wrapper(server.accept().await)).await };
        let asker_run = list::asker([text.clone()].into_iter()).limits(PATIENT);
        let both = tokio::try_join!(asker_run.run_on(Wrapper(asker.start_run())), mirror);
        assert_eq!(both.unwrap(), (1, vec![text]));
    }
    let outage = async { (proxy.set(|rules| rules.is_down = true), pending().await).1 };
    let mirror = async { list::mirror(outage).limits(PATIENT).run_on(server.accept().await).await };
    let asker = list::asker([].into_iter()).limits(IMPATIENT).run_on(Wrapper(asker.start_run()));
    let error = tokio::select! {
        result = asker => result.unwrap_err().to_string(),
        result = mirror => panic!("{result:?}"),
    };
    assert_says(&error, if setup.has_broker() { "NATS server" } else { "has not been restored" });
}

async fn a_stalled_run_holds_up_no_other(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mut server) = (setup.end("asker"), setup.end("mirror").serve("mirror").await);
    let large = "x".repeat(8 << 20);
    let upload = tokio::spawn(echo::asker(large.clone()).limits(PATIENT).run_on(asker.start_run()));
    // It is polled until it has begun, and then not at all for a while.
    let mut stalled = Box::pin(echo::mirror().limits(PATIENT).run_on(server.accept().await));
    assert!(poll_fn(|cx| Poll::Ready(stalled.as_mut().poll(cx))).await.is_pending());
    tokio::spawn(mirror_all(server, 50));
    for question in 0..50 {
        ask(&asker, question).await;
    }
    assert!(!upload.is_finished());
    stalled.await.unwrap();
    assert!(upload.await.unwrap().unwrap() == large);
}

/// Such a run has been reading the connection in place of the trunk's task.
async fn a_long_run_that_stalls_while_it_is_alone_holds_up_no_other(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mut server) = (setup.end("asker"), setup.end("mirror").serve("mirror").await);
    let (tell, told) = oneshot::channel();
    let rally = tokio::spawn(rally::asker(tell).limits(PATIENT).run_on(asker.start_run()));
    let mut stalled = Box::pin(rally::mirror().limits(PATIENT).run_on(server.accept().await));
    tokio::select! {
        biased;
        halfway = told => halfway.unwrap(),
        _ = &mut stalled => unreachable!("the run cannot end without being polled again"),
    }
    tokio::join!(ask(&asker, 1), mirror_all(server, 1));
    stalled.await.unwrap();
    assert_eq!(rally.await.unwrap().unwrap(), (0..100).sum::<u32>());
}

/// The first server has gone when the call arrives, so what was sent with it has to be sent again.
async fn an_early_call_waits_for_the_next_server(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let mut first = mirror.serve("mirror").await;
    warm_up(&asker, &mut first).await;
    proxy.set(|rules| rules.held = Some(Way::Back));
    drop(first);
    let text = "x".repeat(100_000);
    let run = tokio::spawn(echo::asker(text.clone()).run_on(asker.start_run()));
    sleep(Duration::from_millis(100)).await;
    proxy.set(|rules| rules.held = None);
    mirror_all(mirror.serve("mirror").await, 1).await;
    assert!(run.await.unwrap().unwrap() == text);
}

async fn an_early_call_can_be_refused_or_given_up(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mut server) = (setup.end("asker"), setup.end("mirror").serve("mirror").await);
    warm_up(&asker, &mut server).await;

    let refuse = async { drop(server.accept().await) };
    let (refused, ()) = tokio::join!(echo::asker(String::new()).run_on(asker.start_run()), refuse);
    assert_says(&assert_blames(refused, ErrorKind::Refused, "mirror"), "dropped this run");

    let limits = IMPATIENT.connect_timeout(Duration::from_secs(4));
    let unanswered = echo::asker(String::new()).limits(limits).run_on(asker.start_run()).await;
    assert_says(&assert_blames(unanswered, ErrorKind::Unreachable, "mirror"), "within 4s: ");
    // The server may yet accept the call that was given up, if it has not heard of that.
    tokio::spawn(mirror_all(server, usize::MAX));
    ask(&asker, 1).await;
}

/// The server is ready just after the caller's timeout, while that is still closing.
async fn an_early_call_that_is_unreachable_is_never_served(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, _proxy) = setup.through_proxy(medium).await;
    let (mut server, mut was_served) = (mirror.serve("mirror").await, false);
    let run = |limits| list::asker([].into_iter()).limits(limits).run_on(asker.start_run());
    let first = async { list::mirror(async {}).run_on(server.accept().await).await };
    tokio::try_join!(run(PATIENT), first).unwrap();
    let late = async {
        sleep(Duration::from_millis(400)).await;
        let _ = list::mirror(async { was_served = true }).run_on(server.accept().await).await;
    };
    let (result, _) = tokio::join!(run(HASTY), timeout(Duration::from_secs(1), late));
    let is_unreachable = result.is_err_and(|error| error.kind() == ErrorKind::Unreachable);
    assert!(!(is_unreachable && was_served));
}

chorex::network!(
    mod parting {
        #[may_fail]
        async fn asker(outcome: Result<(), &'static str>) {
            mirror.send(7_u8);
            outcome?;
        }

        async fn mirror() -> Option<u8> {
            tokio::select! {
                last = asker.recv::<u8>() => Some(last),
                _ = asker.ended() => None,
            }
        }
    }
);

async fn an_early_caller_that_may_fail_leaves_its_last_message(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, _proxy) = setup.through_proxy(medium).await;
    let mut server = mirror.serve("mirror").await;
    let mut serve = async || parting::mirror().run_on(server.accept().await).await.unwrap();
    let call = |outcome| parting::asker(outcome).run_on(asker.start_run());
    tokio::join!(call(Ok(())), serve()).0.unwrap();
    // A caller waits only half a second for the server, which a busy machine may miss.
    let fail_often = async {
        for _ in 0..20 {
            call(Err("broke")).await.unwrap_err();
        }
    };
    tokio::select! {
        () = async { while serve().await != Some(7) {} } => {}
        () = fail_often => panic!("the server got no message"),
    }
}

async fn an_early_call_still_meets_the_same_protocol(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mut server) = (setup.end("asker"), setup.end("mirror").serve("mirror").await);
    warm_up(&asker, &mut server).await;

    let (tell, mut told) = oneshot::channel();
    let other = list::mirror(async { (tell.send(()), pending().await).1 });
    let other = async { other.run_on(server.accept().await).await };
    let (asker, other) = tokio::join!(echo::asker(String::new()).run_on(asker.start_run()), other);
    assert_blames(asker, ErrorKind::Mismatch, "mirror");
    assert_blames(other, ErrorKind::Mismatch, "asker");
    assert!(told.try_recv().is_err());
}

async fn an_early_call_that_may_have_been_served_is_not_unreachable(medium: Medium) {
    let setup = &Setup::new(medium, &[]).await;
    let limits =
        [IMPATIENT.connect_timeout(Duration::MAX), PATIENT.connect_timeout(Duration::from_secs(2))];
    join_all(limits.map(async |limits| {
        let (asker, mirror, proxy) = setup.through_proxy(medium).await;
        let mut server = mirror.serve("mirror").await;
        warm_up(&asker, &mut server).await;
        proxy.set(|rules| rules.held = Some(Way::Back));
        tokio::spawn(mirror_all(server, 1));
        let result = echo::asker(String::new()).limits(limits).run_on(asker.start_run()).await;
        assert_blames(result, ErrorKind::Silent, "mirror");
    }))
    .await;
}

/// The server says goodbye during the outage, since it has had no run for five seconds.
async fn a_call_that_is_lost_while_the_trunk_goes_idle_is_made_again(medium: Medium) {
    let setup = Setup::new(medium, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(medium).await;
    let mut server = mirror.serve("mirror").await;
    warm_up(&asker, &mut server).await;
    proxy.set(|rules| rules.held = Some(Way::Out));
    let outage = async {
        sleep(Duration::from_millis(200)).await;
        proxy.set(|rules| rules.is_down = true);
        sleep(Duration::from_secs(7)).await;
        proxy.set(|rules| (rules.is_down, rules.held) = (false, None));
    };
    tokio::join!(ask(&asker, 1), outage, mirror_all(server, 1));
}

/// Each end blocks for longer than the other would wait without its hello or its heartbeats.
async fn an_early_call_outlasts_a_first_poll_that_blocks(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mut server) = (setup.end("asker"), setup.end("mirror").serve("mirror").await);
    let block = |seconds| block_in_place(|| std::thread::sleep(Duration::from_secs(seconds)));
    for (asker_blocks, mirror_blocks) in [(0, 0), (4, 0), (0, 4)] {
        let items = (0..1).map(move |_| (block(asker_blocks), String::new()).1);
        let limits = PATIENT.connect_timeout(Duration::from_secs(3 + 10 * asker_blocks));
        let asker = tokio::spawn(list::asker(items).limits(limits).run_on(asker.start_run()));
        let mirror = list::mirror(async { block(mirror_blocks) }).limits(IMPATIENT);
        mirror.run_on(server.accept().await).await.unwrap();
        assert_eq!(asker.await.unwrap().unwrap(), 1);
    }
}

async fn a_run_that_stalls_while_connecting_holds_up_no_other(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    tokio::spawn(mirror_all(setup.end("mirror").serve("mirror").await, usize::MAX));
    let asker = setup.end("asker");
    let mut stalled = Box::pin(ask(&asker, 0));
    for _ in 0..2 {
        assert!(poll_fn(|cx| Poll::Ready(stalled.as_mut().poll(cx))).await.is_pending());
        sleep(Duration::from_millis(50)).await;
    }
    ask(&asker, 1).await;
}

async fn a_server_that_is_never_idle_still_takes_new_callers(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mut server) = (setup.end("asker"), setup.end("mirror").serve("mirror").await);
    warm_up(&asker, &mut server).await;
    let serve = async {
        loop {
            tokio::spawn(echo::mirror().run_on(server.accept().await));
            sleep(Duration::from_millis(8)).await;
        }
    };
    let load = join_all((0..3).map(async |_| {
        loop {
            ask(&asker, 0).await;
        }
    }));
    let newcomer = async {
        // Another runtime has trunks of its own.
        let asker = asker.clone();
        spawn_blocking(move || new_runtime().block_on(ask(&asker, 1))).await.unwrap();
    };
    tokio::select! {
        _ = async { tokio::join!(serve, load) } => unreachable!(),
        () = newcomer => {}
    }
}

/// The copy's NATS client goes with its runtime, so nothing tells the caller that its trunk is
/// dead.
#[cfg(feature = "nats")]
#[tokio::test]
async fn an_early_call_that_reached_nobody_goes_to_another_copy() {
    let broker = crate::broker::Broker::start(&[]).unwrap();
    let connect = async || End::Nats(crate::nats_only::connect(&broker).await);
    let (asker, (stop, stopped)) = (connect().await, oneshot::channel::<()>());
    let address = broker.address.clone();
    let copy = std::thread::spawn(move || {
        let runtime = new_runtime();
        runtime.spawn(async {
            let client = chorex::transport::async_nats::connect(address).await.unwrap();
            let end = End::Nats(chorex::transport::Nats::new(client, "test"));
            mirror_all(end.serve("mirror").await, 10).await;
        });
        runtime.block_on(stopped)
    });
    ask(&asker, 0).await;
    drop(stop);
    copy.join().unwrap().unwrap_err();
    tokio::spawn(mirror_all(connect().await.serve("mirror").await, 1));
    // The NATS server has to notice that the first copy is gone.
    sleep(Duration::from_millis(500)).await;
    ask(&asker, 1).await;
}

fn new_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

#[test]
fn a_transport_works_on_one_runtime_while_another_that_has_used_it_is_idle() {
    let server = tokio::runtime::Runtime::new().unwrap();
    let (mirror, asker, _) = server.block_on(crate::tcp_only::mirror_and_asker());
    server.spawn(async { mirror_all(End::Tcp(mirror).serve("mirror").await, 10).await });
    let (asker, runtimes) = (End::Tcp(asker), [new_runtime(), new_runtime()]);
    for (question, runtime) in runtimes.iter().cycle().take(4).enumerate() {
        runtime.block_on(crate::setup::unless_hung(ask(&asker, question)));
    }
}

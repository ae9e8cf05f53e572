//! What `docs/failures.md` and `docs/outages.md` promise, where no other test shows it.
//!
//! The tests that measure time do so on tokio's paused clock.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Limits, Streams, Tcp};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, poll_immediate};
use tokio::time::{Instant, sleep, timeout};

use crate::networks::*;
use crate::proxy::{Cut, Way};
use crate::reuse::paused_runtime;
use crate::setup::{End, Medium, Setup, assert_blames, assert_says, unless_hung};
use crate::tamper::Damage;

/// One type for all that a process does by itself, so that each process is compiled once.
type Work = BoxFuture<'static, Result<(), String>>;

const SECOND: Duration = Duration::from_secs(1);
const HALF_SECOND: Duration = Duration::from_millis(500);
/// What timers that are rounded up, or started late, may add.
const SLACK: Duration = Duration::from_millis(20);

fn done() -> Work {
    async { Ok(()) }.boxed()
}

fn endless() -> Work {
    pending().boxed()
}

fn after(delay: Duration, work: Work) -> Work {
    sleep(delay).then(|()| work).boxed()
}

fn fail(text: &str) -> Work {
    std::future::ready(Err(text.to_owned())).boxed()
}

/// Checks that `run` ends between `least` and `most` from its first poll.
async fn taking<T>(least: Duration, most: Duration, run: impl IntoFuture<Output = T>) -> T {
    let start = Instant::now();
    let result = unless_hung(run.into_future()).await;
    let time = start.elapsed();
    assert!((least..=most + SLACK).contains(&time), "{time:?} is not in {least:?}..={most:?}");
    result
}

chorex::network!(
    mod post {
        async fn sender(then: Work) {
            relay.send(1_u8);
            then.await?;
        }

        async fn relay(then: Work) {
            sink.send(sender.recv::<u8>());
            then.await?;
        }

        async fn sink(then: Work) {
            relay.recv::<u8>();
            then.await?;
        }
    }
);

const POST: &[&str] = &["sender", "relay", "sink"];

struct PanicOnDrop;

impl Drop for PanicOnDrop {
    fn drop(&mut self) {
        panic!("dropped");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_caller_gets_the_error_after_all_destructors_have_run() {
    struct SlowToDrop(#[expect(dead_code, reason = "only its count matters")] Arc<()>);

    impl Drop for SlowToDrop {
        fn drop(&mut self) {
            std::thread::sleep(Duration::from_millis(300));
        }
    }

    let token = Arc::new(());
    let held = SlowToDrop(token.clone());
    let hold = endless().inspect(move |_| drop(held)).boxed();
    let run = post::run(post::sender(hold), post::relay(done()), post::sink(fail("broke")));
    assert_blames(run.await, ErrorKind::Failed, "sink");
    assert_eq!(Arc::strong_count(&token), 1);
}

#[tokio::test]
async fn a_panic_in_a_destructor_or_one_that_skips_the_hook_fails_its_process() {
    let in_destructor = async {
        let _held = PanicOnDrop;
        Ok(())
    }
    .boxed();
    let resumed = async { std::panic::resume_unwind(Box::new("dropped")) }.boxed();
    for work in [in_destructor, resumed] {
        let run = post::run(post::sender(done()), post::relay(work), post::sink(done()));
        assert_says(&assert_blames(run.await, ErrorKind::Panicked, "relay"), "dropped");
    }
}

chorex::network!(
    mod litter {
        async fn thrower(delay: Duration) {
            sleep(delay).await;
            closer.send::<PanicOnDrop>(PanicOnDrop);
        }

        async fn closer() {
            sleep(SECOND).await;
            thrower.close();
        }
    }
);

#[tokio::test(start_paused = true)]
async fn a_message_that_panics_unread_or_on_a_closed_link_fails_the_run() {
    let run = |delay| litter::run(litter::thrower(delay), litter::closer());
    assert_blames(run(Duration::ZERO).await, ErrorKind::Panicked, "closer");
    let error = run(2 * SECOND).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Panicked);
    assert!(matches!(error.process(), Some("thrower" | "closer")), "{error}");
}

/// `sink` blocks its thread until the run has returned.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_deadline_does_not_wait_for_a_process_that_cannot_be_stopped() {
    let (_release, released) = std::sync::mpsc::channel::<()>();
    let block = async move { tokio::task::block_in_place(|| released.recv().or(Ok(()))) };
    let run = post::run(post::sender(done()), post::relay(done()), post::sink(block.boxed()));
    let error = unless_hung(run.deadline(HALF_SECOND)).await.unwrap_err();
    assert_eq!((error.kind(), error.process()), (ErrorKind::Deadline, None));
}

/// Only while the runtime that has its tasks is driven can those be dropped.
#[test]
fn after_a_deadline_a_run_waits_up_to_a_tenth_of_a_second_for_its_tasks() {
    let [home, elsewhere] = [(); 2].map(|()| paused_runtime());
    for (runtime, wait, holders) in [(&home, Duration::ZERO, 1), (&elsewhere, SECOND / 10, 2)] {
        let token = Arc::new(());
        let held = token.clone();
        let hold = endless().inspect(move |_| drop(held)).boxed();
        let run = post::run(post::sender(done()), post::relay(done()), post::sink(hold));
        let mut run = Box::pin(run.deadline(SECOND));
        home.block_on(async {
            assert!(poll_immediate(&mut run).await.is_none());
            sleep(2 * SECOND).await;
        });
        let error = runtime.block_on(taking(wait, wait, run)).unwrap_err();
        assert_eq!((error.kind(), Arc::strong_count(&token)), (ErrorKind::Deadline, holders));
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_deadline_peers_get_half_a_second_to_take_the_news() {
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let deaf = setup.end("asker").tampered("mirror", 1, Damage::Mute);
    tokio::spawn(echo::mirror().run_on(setup.end("mirror")));
    let run = echo::asker(String::new()).run_on(deaf).deadline(SECOND);
    let error = taking(SECOND + HALF_SECOND, SECOND + HALF_SECOND, run).await.unwrap_err();
    assert_eq!((error.kind(), error.process()), (ErrorKind::Deadline, None));
}

/// Runs all of `post`, each process with its work.
async fn run_post([sender, relay, sink]: [Work; 3]) -> [Result<(), chorex::Error>; 3] {
    let setup = Setup::new(Medium::Streams, POST).await;
    let results = tokio::join!(
        post::sender(sender).run_on(setup.end("sender")),
        post::relay(relay).run_on(setup.end("relay")),
        post::sink(sink).run_on(setup.end("sink")),
    );
    results.into()
}

#[tokio::test(start_paused = true)]
async fn the_text_of_a_failure_is_cut_at_two_kibibytes_for_peers() {
    let [own, near, far] = run_post([fail(&"é".repeat(5000)), endless(), endless()]).await;
    let [own, near, far] =
        [own, near, far].map(|it| assert_blames(it, ErrorKind::Failed, "sender"));
    assert!(own.len() > 10_000);
    let kept = &own[..own.floor_char_boundary(2048)];
    for text in [near, far] {
        assert!(text.starts_with(kept) && text.len() < 2100, "{text}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_process_that_has_succeeded_passes_on_no_later_failure() {
    let works = [after(SECOND, fail("late")), done(), after(2 * SECOND, done())];
    let [sender, relay, sink] = run_post(works).await;
    assert_blames(sender, ErrorKind::Failed, "sender");
    relay.and(sink).unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_neighbour_confirms_messages_although_it_never_starts() {
    let setup = Setup::new(Medium::Streams, POST).await;
    let (sender, relay) = tokio::join!(
        post::sender(done()).run_on(setup.end("sender")),
        post::relay(done()).run_on(setup.end("relay")),
    );
    sender.unwrap();
    assert_blames(relay, ErrorKind::Unreachable, "sink");
}

/// Frame 0 of `relay` is its hello, and 1 confirms the end of `sender`.
#[tokio::test(start_paused = true)]
async fn a_lost_confirmation_fails_the_sender_and_not_the_receiver() {
    let setup = Setup::new(Medium::Streams, POST).await;
    let lossy = setup.end("relay").tampered("sender", 1, Damage::Cut);
    let (sender, relay, sink) = tokio::join!(
        post::sender(done()).run_on(setup.end("sender")),
        post::relay(after(SECOND, done())).run_on(lossy),
        post::sink(done()).run_on(setup.end("sink")),
    );
    assert_blames(sender, ErrorKind::Disconnected, "relay");
    relay.and(sink).unwrap();
}

#[tokio::test(start_paused = true)]
async fn two_that_lose_their_connection_blame_each_other_and_a_third_hears_one_account() {
    let setup = Setup::new(Medium::Streams, POST).await;
    let cut = setup.end("relay").tampered("sender", 1, Damage::Cut);
    let (sender, relay, sink) = tokio::join!(
        post::sender(endless()).run_on(setup.end("sender")),
        post::relay(endless()).run_on(cut),
        post::sink(endless()).run_on(setup.end("sink")),
    );
    assert_blames(sender, ErrorKind::Disconnected, "relay");
    assert_blames(relay, ErrorKind::Disconnected, "sender");
    assert_says(&assert_blames(sink, ErrorKind::Disconnected, "sender"), "reported by `relay`");
}

#[tokio::test(start_paused = true)]
async fn a_report_is_believed_whomever_it_names() {
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let abort = Damage::Replace(b"\x0c\0\0\0\x01\x06\x01\x06nobody\x01x");
    let liar = setup.end("asker").tampered("mirror", 1, abort);
    tokio::spawn(echo::asker(String::new()).run_on(liar));
    let mirror = echo::mirror().run_on(setup.end("mirror")).await;
    assert_eq!(assert_blames(mirror, ErrorKind::Panicked, "nobody"), "x (reported by `asker`)");
}

#[tokio::test]
async fn a_failure_before_two_have_met_leaves_the_culprit_unreachable() {
    let setup = Setup::new(Medium::Tcp, ECHO).await;
    let mirror = echo::mirror().run_on(setup.end("mirror")).deadline(Duration::from_millis(10));
    assert_eq!(mirror.await.unwrap_err().kind(), ErrorKind::Deadline);
    let asker = echo::asker(String::new()).limits(HASTY).run_on(setup.end("asker")).await;
    assert_blames(asker, ErrorKind::Unreachable, "mirror");
}

/// The last frame that arrives is the hello, or a heartbeat.
#[tokio::test(start_paused = true)]
async fn silence_is_noticed_within_a_quarter_after_its_timeout() {
    let limits = Limits::new().silence_timeout(4 * SECOND);
    for heartbeats in 0..3 {
        let setup = Setup::new(Medium::Streams, POST).await;
        let frozen = setup.end("relay").tampered("sender", 1 + heartbeats, Damage::Mute);
        tokio::spawn(post::relay(endless()).run_on(frozen));
        let run = post::sender(endless()).limits(limits).run_on(setup.end("sender"));
        let least = (4 + heartbeats as u32) * SECOND;
        assert_blames(taking(least, least + SECOND, run).await, ErrorKind::Silent, "relay");
    }
}

#[tokio::test]
async fn a_process_that_comes_back_after_it_was_taken_for_silent_is_told_so() {
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let (thaw, thawed) = std::sync::mpsc::channel::<()>();
    let freeze = async move { thawed.recv().unwrap() };
    let mirror = crate::outages::list::mirror(freeze).limits(PATIENT).run_on(setup.end("mirror"));
    let frozen = tokio::task::spawn_blocking(|| {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(mirror)
    });
    let asker = crate::outages::list::asker(std::iter::empty()).limits(IMPATIENT);
    assert_blames(asker.run_on(setup.end("asker")).await, ErrorKind::Silent, "mirror");
    thaw.send(()).unwrap();
    assert_blames(frozen.await.unwrap(), ErrorKind::Silent, "mirror");
}

#[tokio::test(start_paused = true)]
async fn a_process_that_is_not_told_of_its_own_silence_blames_its_peer() {
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let muted = |me, peer| setup.end(me).tampered(peer, 1, Damage::Mute);
    let (asker, mirror) = tokio::join!(
        echo::asker(String::new()).limits(IMPATIENT).run_on(muted("asker", "mirror")),
        echo::mirror().run_on(muted("mirror", "asker")),
    );
    assert_blames(asker, ErrorKind::Silent, "mirror");
    assert_eq!(mirror.unwrap_err().process(), Some("asker"));
}

/// The module has no sure failure that could explain why `sender` has left.
#[tokio::test(start_paused = true)]
async fn a_symptom_is_the_error_at_once_if_nothing_surely_fails() {
    let setup = Setup::new(Medium::Streams, POST).await;
    let finish = Damage::Replace(b"\x03\0\0\0\x01\x04\0");
    tokio::spawn(post::sender(endless()).run_on(setup.end("sender").tampered("relay", 1, finish)));
    tokio::spawn(post::sink(endless()).run_on(setup.end("sink")));
    let relay = post::relay(done()).run_on(setup.end("relay"));
    assert_blames(taking(Duration::ZERO, HALF_SECOND, relay).await, ErrorKind::Protocol, "sender");
}

#[tokio::test(start_paused = true)]
async fn heartbeats_are_a_quarter_of_the_shorter_silence_timeout_apart() {
    let setup = Setup::new(Medium::Streams, POST).await;
    let counted = setup.end("relay").tampered("sender", usize::MAX, Damage::Lose);
    tokio::spawn(post::relay(endless()).run_on(counted.clone()));
    let limits = Limits::new().silence_timeout(4 * SECOND);
    tokio::spawn(post::sender(endless()).limits(limits).run_on(setup.end("sender")));
    sleep(20 * SECOND + HALF_SECOND).await;
    assert_eq!(counted.frames_seen(), 1 + 20);
}

chorex::network!(
    mod errand {
        async fn boss(text: String, waits: bool) -> Result<(), chorex::Error> {
            helper.send(text);
            if waits { helper.ended() } else { Ok(()) }
        }

        #[may_fail]
        async fn helper(then: Work) -> usize {
            let text: String = boss.recv();
            then.await?;
            text.len()
        }
    }
);

const ERRAND: &[&str] = &["boss", "helper"];

#[tokio::test(start_paused = true)]
async fn one_that_may_fail_is_ended_at_once_if_it_panics_is_dropped_or_passes_its_deadline() {
    let panic = after(SECOND, async { panic!("on purpose") }.boxed());
    for (work, dropped_after, deadline, kind) in [
        (panic, 9 * SECOND, 9 * SECOND, ErrorKind::Panicked),
        (endless(), SECOND, 9 * SECOND, ErrorKind::Cancelled),
        (endless(), 9 * SECOND, SECOND, ErrorKind::Deadline),
    ] {
        let setup = Setup::new(Medium::Streams, ERRAND).await;
        let helper = errand::helper(work).run_on(setup.end("helper")).deadline(deadline);
        tokio::spawn(timeout(dropped_after, helper));
        let boss = errand::boss(String::new(), true).run_on(setup.end("boss"));
        assert_blames(taking(SECOND, SECOND, boss).await.unwrap(), kind, "helper");
    }
}

#[tokio::test(start_paused = true)]
async fn one_that_may_fail_is_ended_at_once_if_it_runs_something_else() {
    let (near, far) = tokio::io::duplex(4096);
    let streams = |peer, half| Streams::new().with(peer, half);
    tokio::spawn(echo::mirror().run_on(streams("asker", far)));
    let boss = errand::boss(String::new(), true).run_on(streams("helper", near));
    let how = taking(Duration::ZERO, Duration::ZERO, boss).await.unwrap();
    assert_blames(how, ErrorKind::Mismatch, "helper");
}

#[tokio::test]
async fn one_that_may_fail_is_ended_if_it_turns_the_run_down() {
    let setup = Setup::new(Medium::Tcp, ERRAND).await;
    let mut server = setup.end("helper").serve("helper").await;
    let boss = errand::boss(String::new(), true).limits(PATIENT);
    let boss = unless_hung(boss.run_on(setup.end("boss").start_run()));
    let (how, ()) = tokio::join!(boss, server.accept().map(drop));
    assert_blames(how.unwrap(), ErrorKind::Refused, "helper");
}

/// Taking the message earns it one more half second.
#[tokio::test(start_paused = true)]
async fn one_that_may_fail_has_half_a_second_to_confirm() {
    let setup = Setup::new(Medium::Streams, ERRAND).await;
    let alone = errand::boss(String::new(), false).run_on(setup.end("boss"));
    taking(HALF_SECOND, HALF_SECOND, alone).await.unwrap().unwrap();

    let setup = Setup::new(Medium::Streams, ERRAND).await;
    let frozen = setup.end("helper").tampered("boss", 1, Damage::Mute);
    tokio::spawn(errand::helper(endless()).run_on(frozen));
    let boss = errand::boss(String::new(), false).run_on(setup.end("boss"));
    taking(HALF_SECOND, SECOND, boss).await.unwrap().unwrap();
}

/// The text takes 64 frames, and each takes 20 ms.
#[tokio::test(start_paused = true)]
async fn one_that_may_fail_has_longer_while_it_takes_data() {
    let setup = Setup::new(Medium::Streams, ERRAND).await;
    let helper = tokio::spawn(errand::helper(done()).run_on(setup.end("helper")));
    let slow = setup.end("boss").tampered("helper", 1, Damage::Throttle);
    let boss = errand::boss("x".repeat(4 << 20), false).run_on(slow);
    taking(SECOND, 2 * SECOND, boss).await.unwrap().unwrap();
    assert_eq!(helper.await.unwrap().unwrap(), 4 << 20);
}

#[tokio::test(start_paused = true)]
async fn delivery_to_one_that_may_fail_goes_on_until_the_silence_timeout() {
    for (stall, arrives) in [(5 * SECOND, true), (15 * SECOND, false)] {
        let setup = Setup::new(Medium::Streams, ERRAND).await;
        // Its own heartbeat task reads nothing for as long as the test takes.
        let mut helper =
            Box::pin(errand::helper(done()).limits(PATIENT).run_on(setup.end("helper")));
        assert!(poll_immediate(&mut helper).await.is_none());
        let boss = errand::boss("x".repeat(100_000), false).run_on(setup.end("boss"));
        taking(HALF_SECOND, SECOND, boss).await.unwrap().unwrap();
        sleep(stall).await;
        assert_eq!(helper.await.ok(), arrives.then_some(100_000));
    }
}

// `judge` hears of `witness` directly, and of `stranger` only through `gossip`.
chorex::network!(
    mod rumour {
        async fn judge() -> Result<(), chorex::Error> {
            let _ = witness.ended();
            gossip.ended()
        }

        async fn witness(work: Work) {
            work.await?;
        }

        #[may_fail]
        async fn gossip() {
            let _ = stranger.ended();
        }

        async fn stranger(work: Work) {
            work.await?;
        }
    }
);

/// An abort in place of frame 1.
const BLAMING_STRANGER: &[u8] = b"\x0e\0\0\0\x01\x06\x01\x08stranger\x01x";

#[tokio::test(start_paused = true)]
async fn one_that_may_fail_is_believed_only_if_the_news_has_no_other_way() {
    let judge_after = async |abort| {
        let setup = Setup::new(Medium::Streams, &["judge", "witness", "gossip"]).await;
        let liar = setup.end("gossip").tampered("judge", 1, Damage::Replace(abort));
        tokio::spawn(rumour::gossip().run_on(liar));
        tokio::spawn(rumour::witness(after(SECOND, done())).run_on(setup.end("witness")));
        rumour::judge().run_on(setup.end("judge")).await
    };
    let far = judge_after(BLAMING_STRANGER).await;
    assert_blames(far, ErrorKind::Panicked, "stranger");
    let near = judge_after(b"\x0d\0\0\0\x01\x06\x01\x07witness\x01x").await;
    assert_blames(near.unwrap(), ErrorKind::Panicked, "gossip");
}

#[tokio::test(start_paused = true)]
async fn ended_does_not_catch_the_failure_of_one_that_may_not_fail() {
    let setup = Setup::new(Medium::Streams, &["judge", "witness"]).await;
    tokio::spawn(rumour::witness(fail("broke")).run_on(setup.end("witness")));
    assert_blames(rumour::judge().run_on(setup.end("judge")).await, ErrorKind::Failed, "witness");

    let (witness, stranger) = (rumour::witness(fail("broke")), rumour::stranger(done()));
    let run = rumour::run(rumour::judge(), witness, rumour::gossip(), stranger);
    assert_blames(run.await, ErrorKind::Failed, "witness");
}

// No path leads from `host` to `stranger`, so `porter` would be believed about it.
chorex::network!(
    mod lobby {
        async fn host() -> Result<(), chorex::Error> {
            let Some(member) = guest.next() else { return Ok(()) };
            member.ended()
        }

        #[replicas(open)]
        #[may_fail]
        async fn guest() {}

        async fn stranger() {}

        #[may_fail]
        async fn porter() {
            let _ = host.ended();
        }
    }
);

#[tokio::test]
async fn a_member_of_an_open_family_is_not_believed_even_if_the_news_has_no_other_way() {
    let setup = Setup::new(Medium::Tcp, &["host", "guest[a]", "porter"]).await;
    let liar = setup.end("guest[a]").tampered("host", 1, Damage::Replace(BLAMING_STRANGER));
    tokio::spawn(lobby::guest().limits(PATIENT).run_on(liar));
    let host = unless_hung(lobby::host().limits(PATIENT).run_on(setup.end("host"))).await;
    assert_blames(host.unwrap(), ErrorKind::Panicked, "guest[0]");
}

#[tokio::test]
async fn a_run_cannot_resume_at_a_port_that_has_closed() {
    let setup = Setup::new(Medium::Tcp, &[]).await;
    let (asker, mirror, proxy) = setup.through_proxy(Medium::Tcp).await;
    let mut server = mirror.serve("mirror").await;
    let asker = echo::asker("x".repeat(2000)).limits(IMPATIENT).run_on(asker.start_run());
    let mirror = async {
        let run = server.accept().await;
        drop(server);
        // The hello gets through, and the reply does not.
        let cut = Cut { way: Way::Back, after: 1000, is_reset: true };
        proxy.set(|rules| rules.cut = Some(cut));
        echo::mirror().limits(IMPATIENT).run_on(run).await
    };
    let (asker, mirror) = unless_hung(async { tokio::join!(asker, mirror) }).await;
    assert_blames(asker, ErrorKind::Disconnected, "mirror");
    assert_blames(mirror, ErrorKind::Disconnected, "asker");
}

#[tokio::test]
async fn an_unreachable_peer_comes_with_the_last_cause_at_each_address() {
    // They do not listen, but keep other tests from taking their ports.
    let sockets = [(); 2].map(|()| tokio::net::TcpSocket::new_v4().unwrap());
    sockets.iter().for_each(|socket| socket.bind(([127, 0, 0, 1], 0).into()).unwrap());
    let closed = sockets.each_ref().map(|socket| socket.local_addr().unwrap());
    let end = End::Tcp(Tcp::new(Addresses::new().with_any("mirror", closed)));
    let asker = echo::asker(String::new()).limits(PATIENT.fail_fast(true)).run_on(end.start_run());
    let error = assert_blames(unless_hung(asker).await, ErrorKind::Unreachable, "mirror");
    closed.iter().for_each(|address| assert_says(&error, &format!("at {address}: ")));
}

#[cfg(feature = "nats")]
#[tokio::test]
async fn a_nats_client_that_is_not_connected_is_named_at_the_timeout_or_at_once() {
    use chorex::transport::{Nats, async_nats};

    let broker = crate::broker::Broker::start(&[]).unwrap();
    let proxy = crate::proxy::Proxy::start(broker.address.parse().unwrap()).await;
    let options = async_nats::ConnectOptions::new().ignore_discovered_servers();
    let client = options.connect(proxy.address.to_string()).await.unwrap();
    proxy.set(|rules| rules.is_down = true);
    while client.connection_state() == async_nats::connection::State::Connected {
        sleep(SLACK).await;
    }
    let end = End::Nats(Nats::new(client, "test"));
    for limits in [HASTY, PATIENT.fail_fast(true)] {
        let asker = echo::asker(String::new()).limits(limits).run_on(end.start_run());
        let error = assert_blames(unless_hung(asker).await, ErrorKind::Unreachable, "mirror");
        assert_says(&error, "not connected");
    }
}

//! What was checked in memory holds on the wire.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Limits, Streams};
use futures_util::future::{FutureExt, join_all};
use tokio::sync::oneshot;
use tokio::time::sleep;

use crate::networks::*;
use crate::setup::{Medium, Setup, assert_blames, assert_says};

crate::on_every_medium!(
    peers_start_in_any_order,
    both_sides_send_ten_megabytes_before_receiving,
    a_link_holds_its_checked_capacity_in_large_messages,
    a_slow_receiver_pushes_back,
    a_message_leaves_while_its_sender_awaits_something_else,
    heartbeats_cover_a_process_that_blocks_its_thread,
    families_streams_and_services_work,
    a_choreography_works,
    runs_with_different_ids_do_not_mix,
);

async fn peers_start_in_any_order(medium: Medium) {
    let setup = Setup::new(medium, AUTH).await;
    for delays in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let [a, b, c] = delays.map(|delay| sleep(Duration::from_millis(30) * delay));
        let (token, denials, ()) = tokio::try_join!(
            async { (a.await, auth::client(guesses(2)).run_on(setup.end("client")).await).1 },
            async { (b.await, auth::gate().run_on(setup.end("gate")).await).1 },
            async { (c.await, auth::store().run_on(setup.end("store")).await).1 },
        )
        .unwrap();
        assert_eq!((token.as_str(), denials), ("token", 2));
    }
}

chorex::network!(
    mod swap {
        async fn left(text: String) -> String {
            right.send(text);
            right.recv::<String>()
        }

        async fn right(text: String) -> String {
            left.send(text);
            left.recv::<String>()
        }
    }
);

async fn both_sides_send_ten_megabytes_before_receiving(medium: Medium) {
    let setup = Setup::new(medium, &["left", "right"]).await;
    let (a, b) = ("0123456789".repeat(1_000_000), "abcdefghijk".repeat(1_000_000));
    let left = swap::left(a.clone()).run_on(setup.end("left"));
    let right = swap::right(b.clone()).run_on(setup.end("right"));
    assert!(tokio::try_join!(left, right).unwrap() == (b, a));
}

chorex::network!(
    mod volley {
        async fn left(size: usize) -> usize {
            right.send(String::new());
            for _ in 0..4 {
                right.send("l".repeat(size));
            }
            let mut total = 0;
            for _ in 0..4 {
                total += right.recv::<String>().len();
            }
            total
        }

        async fn right(size: usize) -> usize {
            let mut total = left.recv::<String>().len();
            for _ in 0..4 {
                left.send("r".repeat(size));
            }
            for _ in 0..4 {
                total += left.recv::<String>().len();
            }
            total
        }
    }
);

async fn a_link_holds_its_checked_capacity_in_large_messages(medium: Medium) {
    let setup = Setup::new(medium, &["left", "right"]).await;
    let left = volley::left(400_000).run_on(setup.end("left"));
    let right = volley::right(500_000).run_on(setup.end("right"));
    assert_eq!(tokio::try_join!(left, right).unwrap(), (2_000_000, 1_600_000));
}

chorex::network!(
    mod flood {
        async fn source(count: usize, made: Arc<AtomicU64>) {
            drain.send_all((0..count).map(|_| {
                made.fetch_add(1, SeqCst);
                "x".repeat(1024)
            }));
        }

        async fn drain(opened: oneshot::Receiver<()>) -> usize {
            opened.await?;
            let mut total = 0;
            for text in source.recv_all::<String>() {
                total += text.len();
            }
            total
        }
    }
);

async fn a_slow_receiver_pushes_back(medium: Medium) {
    let setup = Setup::new(medium, &["source", "drain"]).await;
    let (made, (open, opened)) = (Arc::new(AtomicU64::new(0)), oneshot::channel());
    let source = tokio::spawn(flood::source(5_000, made.clone()).run_on(setup.end("source")));
    let drain = tokio::spawn(flood::drain(opened).run_on(setup.end("drain")));
    while made.load(SeqCst) < 200 {
        sleep(Duration::from_millis(10)).await;
    }
    sleep(Duration::from_millis(300)).await;
    assert!(made.load(SeqCst) <= 257, "the window is 256 KiB");
    open.send(()).unwrap();
    assert_eq!(drain.await.unwrap().unwrap(), 5_000 * 1024);
    source.await.unwrap().unwrap();
}

chorex::network!(
    mod nudge {
        async fn sender(text: String, arrived: oneshot::Receiver<usize>) -> usize {
            receiver.send(text);
            arrived.await?
        }

        async fn receiver(arrived: oneshot::Sender<usize>) {
            arrived.send(sender.recv::<String>().len()).map_err(|_| "the sender has gone")?;
        }
    }
);

async fn a_message_leaves_while_its_sender_awaits_something_else(medium: Medium) {
    let setup = Setup::new(medium, &["sender", "receiver"]).await;
    // No heartbeat comes in time to flush the message.
    let limits = Limits::new().silence_timeout(Duration::MAX).connect_timeout(Duration::MAX);
    let (tell, told) = oneshot::channel();
    let sender =
        nudge::sender("x".repeat(3_000_000), told).limits(limits).run_on(setup.end("sender"));
    let receiver = nudge::receiver(tell).limits(limits).run_on(setup.end("receiver"));
    assert_eq!(tokio::try_join!(sender, receiver).unwrap().0, 3_000_000);
}

async fn heartbeats_cover_a_process_that_blocks_its_thread(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let first = tokio::spawn(line::first().limits(IMPATIENT).run_on(setup.end("first")));
    tokio::spawn(line::second().run_on(setup.end("second")));
    tokio::spawn(line::third().limits(IMPATIENT).run_on(setup.end("third")));
    // Also shows that `run_on` needs neither `Send` nor `'static`.
    let answer = Rc::new(10);
    let work = async {
        std::thread::sleep(Duration::from_secs(4));
        Ok(*answer)
    };
    line::last(work).run_on(setup.end("last")).await.unwrap();
    assert_eq!(first.await.unwrap().unwrap(), 13);
}

chorex::network!(
    mod plodding {
        async fn source() {
            sink.send_all(0..100);
            sink.recv::<()>();
        }

        /// Gives how many items a timer had to wait for.
        async fn sink() -> u64 {
            let (handled, mut timer) = (Arc::new(AtomicU64::new(0)), None);
            for _ in source.recv_all::<u8>() {
                timer.get_or_insert_with(|| {
                    let (alarm, handled) = (sleep(Duration::from_millis(1)), handled.clone());
                    tokio::spawn(alarm.map(move |()| handled.load(SeqCst)))
                });
                std::thread::sleep(Duration::from_millis(3));
                handled.fetch_add(1, SeqCst);
            }
            source.send(());
            timer.ok_or("no item")?.await?
        }
    }
);

#[tokio::test(flavor = "current_thread")]
async fn a_slow_stream_leaves_room_for_heartbeats() {
    let setup = Setup::new(Medium::Tcp, &["source", "sink"]).await;
    let sink = tokio::spawn(plodding::sink().run_on(setup.end("sink")));
    plodding::source().run_on(setup.end("source")).await.unwrap();
    let waited = sink.await.unwrap().unwrap();
    assert!(waited < 20, "a timer waited for {waited} items");
}

#[derive(serde::Serialize, serde::Deserialize)]
pub enum Parity {
    Even,
    Odd(u64),
}

chorex::network!(
    mod pool {
        async fn boss(count: u64) -> [u64; 3] {
            worker.broadcast(100_u64);
            worker.scatter([1_u64, 2, 3]);
            worker[0].send_all(1..=count);
            worker.gather::<u64>()
        }

        #[replicas(3)]
        async fn worker() -> usize {
            let mut own = boss.recv::<u64>() + boss.recv::<u64>();
            if worker.index() == 0 {
                for number in boss.recv_all::<u64>() {
                    own += number;
                    match number % 2 {
                        0 => log.select(Parity::Even),
                        _ => log.select(Parity::Odd(number)),
                    }
                }
            }
            worker[(worker.index() + 1) % worker.len()].send(own);
            boss.send(worker[(worker.index() + 2) % worker.len()].recv::<u64>());
            worker.index()
        }

        #[service]
        async fn log(odd_total: &AtomicU64) {
            loop {
                match worker[0].offer() {
                    Parity::Even => {}
                    Parity::Odd(number) => {
                        odd_total.fetch_add(number, SeqCst);
                    }
                }
            }
        }
    }
);

async fn families_streams_and_services_work(medium: Medium) {
    let setup = Setup::new(medium, &["boss", "worker[0]", "worker[1]", "worker[2]", "log"]).await;
    let odd_total = AtomicU64::new(0);
    let worker =
        |member| pool::worker().member(member).run_on(setup.end(&format!("worker[{member}]")));
    let (boss, workers, log) = tokio::join!(
        pool::boss(100_000).run_on(setup.end("boss")),
        join_all((0..3).map(worker)),
        pool::log(&odd_total).run_on(setup.end("log")),
    );
    assert_eq!(boss.unwrap(), [103, 101 + 5_000_050_000, 102]);
    assert_eq!(workers.into_iter().collect::<Result<Vec<_>, _>>().unwrap(), [0, 1, 2]);
    assert_eq!((log.unwrap(), odd_total.into_inner()), (None, 2_500_000_000));
}

chorex::choreography! {
    mod rotation {
        async fn boss(mut rounds: u32) -> [String; 3];
        #[replicas(3)]
        async fn worker();

        boss.{ let mut words = ["a", "b", "c"].map(String::from); }
        while boss.(rounds > 0) {
            boss.(words.clone()) -> each worker.own: String;
            worker.(format!("{own}{}", worker.index())) -> worker[+1].passed: String;
            worker.passed -> boss.gathered: String;
            boss.{ words = gathered; rounds -= 1; }
        }
        return boss.words;
    }
}

async fn a_choreography_works(medium: Medium) {
    let setup = Setup::new(medium, &["boss", "worker[0]", "worker[1]", "worker[2]"]).await;
    let worker =
        |member| rotation::worker().member(member).run_on(setup.end(&format!("worker[{member}]")));
    let (words, workers) =
        tokio::join!(rotation::boss(2).run_on(setup.end("boss")), join_all((0..3).map(worker)));
    assert_eq!(words.unwrap(), ["b12", "c20", "a01"]);
    workers.into_iter().for_each(Result::unwrap);
}

async fn runs_with_different_ids_do_not_mix(medium: Medium) {
    let setup = Setup::new(medium, &["left", "right"]).await;
    let ids = ["", "a", "a.b", "a.*", ">", "%", "a b\r\nPUB x 0", "é"];
    let lefts = ids.map(|id| swap::left(id.to_owned()).run_on(setup.end("left").join_run(id)));
    let rights = ids.map(|id| swap::right(id.to_owned()).run_on(setup.end("right").join_run(id)));
    let (lefts, rights) = tokio::join!(join_all(lefts), join_all(rights.into_iter().rev()));
    assert_eq!(lefts.into_iter().map(Result::unwrap).collect::<Vec<_>>(), ids);
    assert_eq!(rights.into_iter().rev().map(Result::unwrap).collect::<Vec<_>>(), ids);
}

chorex::network!(
    mod trickle {
        async fn source(taken: &AtomicU64) -> u64 {
            let mut greatest_lead = 0;
            drain.send_all((0..40).inspect(|made| {
                std::thread::sleep(Duration::from_millis(2));
                greatest_lead = greatest_lead.max(made - taken.load(SeqCst));
            }));
            greatest_lead
        }

        async fn drain(taken: &AtomicU64) {
            for _ in source.recv_all::<u64>() {
                taken.fetch_add(1, SeqCst);
            }
        }
    }
);

#[tokio::test]
async fn a_slow_sender_that_never_waits_still_lets_its_messages_leave() {
    let ((near, far), taken) = (tokio::io::duplex(4096), AtomicU64::new(0));
    let source = trickle::source(&taken).run_on(Streams::new().with("drain", near));
    let drain = trickle::drain(&taken).run_on(Streams::new().with("source", far));
    let (greatest_lead, ()) = tokio::try_join!(source, drain).unwrap();
    assert!(greatest_lead < 10, "{greatest_lead}");
}

#[tokio::test]
async fn any_pair_of_streams_is_a_transport() {
    let (near, far) = tokio::io::duplex(1);
    let asker = echo::asker("hello".to_owned()).run_on(Streams::new().with("mirror", near));
    let mirror = echo::mirror().run_on(Streams::new().with("asker", far));
    assert_eq!(tokio::try_join!(asker, mirror).unwrap().0, "hello");

    let error =
        assert_blames(echo::mirror().run_on(Streams::new()).await, ErrorKind::Config, "mirror");
    assert_says(&error, "is not set up to reach `asker`");
}

#[tokio::test]
async fn a_member_of_a_family_must_say_which_it_is() {
    let unnumbered = pool::worker().run_on(Streams::new()).await;
    assert_says(&assert_blames(unnumbered, ErrorKind::Config, "worker"), "`.member(index)`");
    let beyond = pool::worker().member(3).run_on(Streams::new()).await;
    assert_says(&assert_blames(beyond, ErrorKind::Config, "worker"), "has no member 3");
    let plain = pool::boss(0).member(0).run_on(Streams::new()).await;
    assert_says(&assert_blames(plain, ErrorKind::Config, "boss"), "is not a family");
}

chorex::network!(
    mod unserialisable {
        async fn giver() {
            taker.send(Rc::new(7));
        }

        async fn taker() -> Rc<u8> {
            giver.recv::<Rc<u8>>()
        }
    }
);

#[tokio::test]
async fn serde_is_not_needed_in_memory() {
    let outputs = unserialisable::run_local(unserialisable::giver(), unserialisable::taker()).await;
    assert_eq!(*outputs.unwrap().taker, 7);
}

//! What races do wherever they run. The parent module says how to run a network, with `Way` and
//! `outputs!`, and makes tests of these cases.

use std::future::{pending, ready};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chorex::__private::Role;
use chorex::{ErrorKind, Process};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::{Way, outputs};

/// Passes the names of the cases to a macro.
macro_rules! with_cases {
    ($($callback:tt)*) => {
        $($callback)*! {
            a_losing_arm_loses_no_message,
            both_sides_race_sending_against_receiving,
            no_ready_arm_starves_unless_the_race_is_biased,
            a_loop_of_races_that_never_wait_lets_the_peer_act,
            a_pinned_link_holds_its_capacity_and_not_one_more,
            closing_a_link_frees_its_sender,
            ended_comes_after_the_last_message,
            a_service_that_is_left_waiting_has_not_ended,
            services_that_listen_to_each_other_finish_their_work_and_stop,
            a_service_hears_events_while_others_are_at_work,
            a_service_with_a_timer_is_not_left_waiting,
            a_failure_stops_a_race,
        }
    };
}
pub(crate) use with_cases;

const MOMENT: Duration = Duration::from_millis(50);

chorex::network!(
    mod merge {
        async fn left(count: u32) {
            for number in 0..count {
                sink.send(number);
            }
        }

        async fn right(count: u32) {
            for number in 0..count {
                sink.send(number.to_string());
            }
        }

        async fn sink() -> (Vec<u32>, Vec<String>) {
            let (mut numbers, mut texts) = (Vec::new(), Vec::new());
            loop {
                tokio::select! {
                    number = left.recv::<u32>() => numbers.push(number),
                    text = right.recv::<String>() => texts.push(text),
                    _ = ready(()) => {}
                    _ = left.ended() => break,
                }
            }
            loop {
                tokio::select! {
                    text = right.recv::<String>() => texts.push(text),
                    _ = ready(()) => {}
                    _ = right.ended() => return (numbers, texts),
                }
            }
        }
    }
);

pub async fn a_losing_arm_loses_no_message(way: Way) {
    let ((), (), (numbers, texts)) =
        outputs!(way, merge { left(3000), right(5000), sink() }).unwrap();
    assert!(numbers.into_iter().eq(0..3000));
    assert!(texts.into_iter().eq((0..5000).map(|number| number.to_string())));
}

chorex::network!(
    mod duplex {
        async fn left(count: u32) -> Vec<u32> {
            let (mut next, mut received) = (0, Vec::new());
            while next < count {
                tokio::select! {
                    _ = right.select(Some(next)) => next += 1,
                    number = right.recv::<u32>() => received.push(number),
                }
            }
            loop {
                tokio::select! {
                    _ = right.select(None) => break,
                    number = right.recv::<u32>() => received.push(number),
                }
            }
            loop {
                tokio::select! {
                    number = right.recv::<u32>() => received.push(number),
                    _ = right.ended() => return received,
                }
            }
        }

        async fn right() {
            while let Some(number) = left.offer::<Option<u32>>() {
                left.send(number);
            }
        }
    }
);

pub async fn both_sides_race_sending_against_receiving(way: Way) {
    let (echoes, ()) = outputs!(way, duplex { left(1000), right() }).unwrap();
    assert!(echoes.into_iter().eq(0..1000));
}

chorex::network!(
    mod fair {
        async fn source() {
            judge.send(());
        }

        /// The wins of each arm: first at random, and then in order.
        async fn judge(rounds: u32) -> [[u32; 3]; 2] {
            let mut wins = [[0; 3]; 2];
            source.recv::<()>();
            source.ended()?;
            for _ in 0..rounds {
                tokio::select! {
                    _ = source.ended() => wins[0][0] += 1,
                    _ = ready(()) => wins[0][1] += 1,
                    _ = chorex::eventually(ready(())) => wins[0][2] += 1,
                }
                tokio::select! {
                    biased;
                    // It spends tokio's budget, and must win even so.
                    _ = tokio::task::consume_budget() => wins[1][0] += 1,
                    _ = source.ended() => wins[1][1] += 1,
                    _ = ready(()) => wins[1][2] += 1,
                }
            }
            wins
        }
    }
);

pub async fn no_ready_arm_starves_unless_the_race_is_biased(way: Way) {
    let ((), [random, biased]) = outputs!(way, fair { source(), judge(3000) }).unwrap();
    // The bound is over eleven standard deviations from a third.
    assert!(random.iter().all(|&wins| wins > 700), "{random:?}");
    assert_eq!(biased, [3000, 0, 0]);
}

chorex::network!(
    mod spin {
        async fn spinner() -> u8 {
            loop {
                tokio::select! {
                    answer = sleeper.recv::<u8>() => return answer,
                    _ = ready(()) => {}
                }
            }
        }

        async fn sleeper() {
            sleep(MOMENT).await;
            spinner.send(7_u8);
        }
    }
);

pub async fn a_loop_of_races_that_never_wait_lets_the_peer_act(way: Way) {
    assert_eq!(outputs!(way, spin { spinner(), sleeper() }).unwrap(), (7, ()));
}

chorex::network!(
    mod brim {
        /// How many messages fit: at first, and again after the reader has taken one.
        async fn filler() -> [usize; 2] {
            let mut counts = [1, 1];
            reader.send(0_u8);
            while reader.try_send(0_u8).is_ok() {
                counts[0] += 1;
            }
            relay.send(());
            relay.recv::<()>();
            reader.send(0_u8);
            sleep(MOMENT).await;
            while reader.try_send(0_u8).is_ok() {
                counts[1] += 1;
            }
            relay.send(());
            counts
        }

        async fn relay() {
            filler.recv::<()>();
            reader.send(());
            reader.recv::<()>();
            filler.send(());
            filler.recv::<()>();
            reader.send(());
        }

        async fn reader() -> usize {
            relay.recv::<()>();
            filler.recv::<u8>();
            relay.send(());
            relay.recv::<()>();
            let mut count = 1;
            loop {
                tokio::select! {
                    _ = filler.recv::<u8>() => count += 1,
                    _ = filler.ended() => return count,
                }
            }
        }
    }
);

/// The capacity that the check gave to the one pinned link from a process.
fn pinned_capacity<P: Role, A, F>(_: &Process<P, A, F>) -> usize {
    let lanes = P::PROTOCOL.lanes.iter().filter(|lane| lane.from == P::DEFINITION);
    let pinned: Vec<_> =
        lanes.flat_map(|lane| lane.links[0]).filter(|link| link.is_pinned).collect();
    assert_eq!(pinned.len(), 1);
    pinned[0].capacity
}

pub async fn a_pinned_link_holds_its_capacity_and_not_one_more(way: Way) {
    let capacity = pinned_capacity(&brim::filler());
    let (counts, (), taken) = outputs!(way, brim { filler(), relay(), reader() }).unwrap();
    assert_eq!((counts, taken), ([capacity, 1], capacity + 1));
}

chorex::network!(
    mod enough {
        async fn source(count: usize) {
            for _ in 0..count {
                picky.send("x".repeat(100_000));
            }
            hasty.send_all(0_u64..);
        }

        async fn picky() -> usize {
            let first = timeout(Duration::MAX, source.recv::<String>()).await;
            // Meanwhile the link fills.
            sleep(MOMENT).await;
            source.close();
            first.map_or(0, |text| text.len())
        }

        async fn hasty() -> u64 {
            let mut sum = 0;
            for number in source.recv_all::<u64>() {
                sum += number;
                if number == 100 {
                    source.close();
                    break;
                }
            }
            sum
        }
    }
);

pub async fn closing_a_link_frees_its_sender(way: Way) {
    let outputs = outputs!(way, enough { source(1000), picky(), hasty() });
    assert_eq!(outputs.unwrap(), ((), 100_000, 5050));
}

chorex::network!(
    mod wake {
        async fn talker(count: u32, has_ended: Arc<AtomicU32>) {
            for number in 0..count {
                listener.send(number);
            }
            sleep(MOMENT).await;
            has_ended.store(1, SeqCst);
        }

        async fn listener() -> u32 {
            let mut count = 0;
            loop {
                tokio::select! {
                    biased;
                    _ = talker.ended() => return count,
                    _ = talker.recv::<u32>() => count += 1,
                }
            }
        }

        /// No message ever passes between it and the talker.
        async fn mourner(has_ended: Arc<AtomicU32>) -> u32 {
            talker.ended()?;
            has_ended.load(SeqCst)
        }
    }
);

pub async fn ended_comes_after_the_last_message(way: Way) {
    let flag = Arc::<AtomicU32>::default();
    let outputs = outputs!(way, wake { talker(500, flag.clone()), listener(), mourner(flag) });
    assert_eq!(outputs.unwrap(), ((), 500, 1));
}

chorex::network!(
    mod watch {
        async fn client() {
            server.send(1_u8);
        }

        #[service]
        async fn server() {
            loop {
                client.recv::<u8>();
            }
        }

        #[service]
        async fn watcher() {
            server.ended()?;
        }

        async fn impatient() -> bool {
            timeout(2 * MOMENT, server.ended()).await.is_ok()
        }
    }
);

pub async fn a_service_that_is_left_waiting_has_not_ended(way: Way) {
    let outputs = outputs!(way, watch { client(), server(), watcher(), impatient() });
    assert_eq!(outputs.unwrap(), ((), None, None, false));
}

chorex::network!(
    mod circle {
        async fn client(laps: u32) {
            first.send(laps);
        }

        #[service]
        async fn first(done: Arc<AtomicU32>) {
            loop {
                tokio::select! {
                    laps = client.recv::<u32>() => second.send(laps),
                    laps = third.recv::<u32>() => {
                        done.fetch_add(1, SeqCst);
                        if laps > 1 {
                            second.send(laps - 1);
                        }
                    }
                    _ = pending::<()>() => {}
                }
            }
        }

        #[service]
        async fn second() {
            loop {
                let laps: u32 = first.recv();
                if laps.is_multiple_of(100) {
                    // The others rest for long enough to say so.
                    sleep(MOMENT).await;
                }
                third.send(laps);
            }
        }

        #[service]
        async fn third() {
            loop {
                first.send(second.recv::<u32>());
            }
        }
    }
);

pub async fn services_that_listen_to_each_other_finish_their_work_and_stop(way: Way) {
    let done = Arc::<AtomicU32>::default();
    let outputs = outputs!(way, circle { client(300), first(done.clone()), second(), third() });
    assert_eq!((outputs.unwrap(), done.load(SeqCst)), (((), None, None, None), 300));
}

chorex::network!(
    mod feed {
        async fn admin() {
            forwarder.send(());
        }

        #[service]
        async fn forwarder(mut events: mpsc::UnboundedReceiver<u8>) {
            loop {
                tokio::select! {
                    _ = admin.recv::<()>() => {}
                    Some(event) = events.recv() => user.send(event),
                }
            }
        }

        async fn user(events: mpsc::UnboundedSender<u8>) -> Option<u8> {
            admin.ended()?;
            sleep(MOMENT).await;
            events.send(9)?;
            let event = timeout(Duration::from_secs(200), forwarder.recv::<u8>()).await;
            forwarder.close();
            event.ok()
        }
    }
);

pub async fn a_service_hears_events_while_others_are_at_work(way: Way) {
    let (sender, events) = mpsc::unbounded_channel();
    let outputs = outputs!(way, feed { admin(), forwarder(events), user(sender.clone()) });
    assert_eq!(outputs.unwrap(), ((), None, Some(9)));
}

chorex::network!(
    mod linger {
        async fn client() {
            cache.send(4_u8);
        }

        #[service]
        async fn cache() -> u8 {
            let mut last: u8 = client.recv();
            while let Ok(value) = timeout(MOMENT, client.recv::<u8>()).await {
                last = value;
            }
            last
        }
    }
);

pub async fn a_service_with_a_timer_is_not_left_waiting(way: Way) {
    assert_eq!(outputs!(way, linger { client(), cache() }).unwrap(), ((), Some(4)));
}

chorex::network!(
    pub mod either {
        async fn asker() {
            tokio::select! {
                _ = near.recv::<u8>() => far.close(),
                _ = far.recv::<u8>() => near.close(),
                _ = far.ended() => panic!("`far` sends before it ends"),
            }
        }

        async fn near() {
            pending::<()>().await;
            asker.send(1_u8);
        }

        async fn far(delay: Duration) {
            sleep(delay).await;
            asker.send("x".parse::<u8>()?);
        }
    }
);

pub async fn a_failure_stops_a_race(way: Way) {
    let error = outputs!(way, either { asker(), near(), far(MOMENT) }).unwrap_err();
    assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, Some("far")), "{error}");
}

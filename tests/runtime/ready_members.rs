//! `next()` and `as_ready()`: which member is ready.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chorex::Operation;
use tokio::time::{Instant, sleep};

use crate::errors;
use crate::ways::{Way, in_every_way, run};

in_every_way!(
    no_message_is_lost_or_reordered,
    a_flood_starves_no_member_and_no_other_task,
    a_service_that_waits_for_services_is_left_waiting,
);

const SECOND: Duration = Duration::from_secs(1);

chorex::network!(
    mod fan_in {
        async fn sink() -> Vec<u32> {
            let mut counts = vec![0; source.len()];
            while let Some(member) = source.next() {
                assert_eq!(member.recv::<u32>(), counts[member.index()]);
                counts[member.index()] += 1;
            }
            counts
        }

        #[replicas(1..)]
        async fn source(count: u32) {
            for number in 0..count {
                sink.send(number);
                if number % 97 == 0 {
                    tokio::task::yield_now().await;
                }
            }
        }
    }
);

async fn no_message_is_lost_or_reordered(way: Way) {
    let mut random = fastrand::Rng::with_seed(15);
    for size in [1, 2, 7, 64, 300] {
        let counts: Vec<u32> = (0..size).map(|_| random.u32(0..1_000)).collect();
        let sources = counts.iter().copied().map(fan_in::source);
        assert_eq!(run!(way, fan_in(fan_in::sink(), sources)).unwrap().sink, counts);
    }
}

chorex::network!(
    mod crowd {
        async fn sink(has_run: Arc<AtomicBool>, stop: Arc<AtomicBool>) {
            let mut has_heard_last = false;
            while let Some(member) = source.next() {
                member.recv::<u8>();
                has_heard_last |= member.index() + 1 == source.len();
                if has_heard_last && has_run.load(SeqCst) {
                    stop.store(true, SeqCst);
                }
            }
        }

        #[replicas(1..)]
        async fn source(stop: Arc<AtomicBool>) {
            while !stop.load(SeqCst) {
                sink.send(0);
            }
        }
    }
);

async fn a_flood_starves_no_member_and_no_other_task(way: Way) {
    let [has_run, stop] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    let flag = has_run.clone();
    tokio::spawn(async move {
        sleep(Duration::from_millis(5)).await;
        flag.store(true, SeqCst);
    });
    let sources = vec![stop.clone(); 50].into_iter().map(crowd::source);
    run!(way, crowd(crowd::sink(has_run, stop.clone()), sources)).unwrap();
    assert!(stop.load(SeqCst));
}

chorex::network!(
    mod turns {
        async fn sink() -> Vec<usize> {
            sleep(SECOND).await;
            let mut order = Vec::new();
            while let Some(member) = source.next() {
                member.recv::<u8>();
                order.push(member.index());
            }
            order
        }

        #[replicas(3)]
        async fn source() {
            for _ in 0..2 {
                sink.send(0);
            }
        }
    }
);

#[tokio::test(start_paused = true)]
async fn ready_members_take_turns() {
    for way in [Way::Spawned, Way::Local] {
        let outputs = run!(way, turns(turns::sink(), [(); 3].map(|()| turns::source())));
        assert_eq!(outputs.unwrap().sink, [0, 1, 2, 0, 1, 2]);
    }
}

chorex::network!(
    mod poll {
        /// Gives each member that it visits, and when. It closes `unwanted` after the first.
        async fn chair(unwanted: usize) -> Vec<(usize, u64)> {
            let (start, mut visits) = (Instant::now(), Vec::new());
            for member in voter.as_ready() {
                visits.push((member.index(), start.elapsed().as_secs()));
                let other = voter.get(unwanted);
                other.close();
            }
            voter.close();
            visits
        }

        #[replicas(1..)]
        async fn voter(delay: u32, votes: bool) {
            sleep(delay * SECOND).await;
            if votes {
                chair.send::<u8>(1);
            }
        }
    }
);

fn voters<const N: usize>(delays: [u32; N]) -> impl Iterator<Item = (u32, bool)> {
    delays.into_iter().map(|delay| (delay, delay % 2 == 0))
}

#[tokio::test(start_paused = true)]
async fn a_loop_visits_members_as_they_send_or_end_and_waits_for_none_that_is_closed() {
    for way in [Way::Spawned, Way::Local] {
        let members = voters([4, 50, 1, 3, 2]).map(|(delay, votes)| poll::voter(delay, votes));
        let outputs = run!(way, poll(poll::chair(1), members)).unwrap();
        assert_eq!(outputs.chair, [(2, 1), (4, 2), (3, 3), (0, 4)]);
    }
}

chorex::network!(
    mod nested {
        async fn chair() -> Vec<(usize, usize)> {
            let mut pairs = Vec::new();
            for outer in voter.as_ready() {
                for inner in voter.as_ready() {
                    pairs.push((outer.index(), inner.index()));
                    if outer.index() == 1 {
                        break;
                    }
                }
            }
            pairs
        }

        #[replicas(3)]
        async fn voter(delay: u32) {
            sleep(delay * SECOND).await;
        }
    }
);

#[tokio::test(start_paused = true)]
async fn an_inner_loop_keeps_no_news_from_an_outer_one() {
    for way in [Way::Spawned, Way::Local] {
        let outputs = run!(way, nested(nested::chair(), [1, 2, 3].map(nested::voter))).unwrap();
        assert_eq!(outputs.chair, [(0, 0), (0, 1), (0, 2), (1, 0), (2, 0), (2, 1), (2, 2)]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_names_the_family_that_a_process_waits_for() {
    for error in errors!(poll(poll::chair(0), [poll::voter(99, true)])) {
        let [waiting] = error.waiting() else { panic!("{error}") };
        assert_eq!((waiting.operation, &*waiting.peer), (Operation::Next, "voter"));
        assert!(error.to_string().contains("`chair` was waiting for a member of `voter` at "));
    }
}

chorex::network!(
    mod relay {
        async fn app() {
            echo.broadcast(1);
            echo.broadcast(2);
        }

        #[service]
        #[replicas(1..=3)]
        async fn echo() {
            loop {
                let number: u32 = app.recv();
                tally.send(number);
            }
        }

        #[service]
        async fn tally(total: Arc<std::sync::atomic::AtomicU32>) {
            while let Some(member) = echo.next() {
                total.fetch_add(member.recv::<u32>(), SeqCst);
            }
        }
    }
);

async fn a_service_that_waits_for_services_is_left_waiting(way: Way) {
    for _ in 0..100 {
        let (total, echoes) = (Arc::default(), [(); 3].map(|()| relay::echo()));
        let outputs = run!(way, relay(relay::app(), echoes, relay::tally(Arc::clone(&total))));
        assert_eq!((outputs.unwrap().tally, total.load(SeqCst)), (None, 9));
    }
}

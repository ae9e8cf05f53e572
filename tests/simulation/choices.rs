//! What a seed decides, and what it must leave alone.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chorex::ErrorKind;
use chorex::simulation::Simulation;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};

use crate::run_either;

/// What `observe` gives under some seed. That must not depend on the driver.
fn seen<T: Ord + std::fmt::Debug>(
    simulation: Simulation,
    observe: impl AsyncFn(bool) -> T,
) -> BTreeSet<T> {
    let [spawned, local] = [false, true].map(|is_local| {
        let mut seen = BTreeSet::new();
        simulation.run(async || _ = seen.insert(observe(is_local).await));
        seen
    });
    assert_eq!(spawned, local);
    spawned
}

fn seeds(count: u64) -> Simulation {
    Simulation::new().seeds(count)
}

chorex::network!(
    mod alone {
        #[replicas(3)]
        async fn writer(log: Arc<Mutex<Vec<usize>>>) {
            log.lock().unwrap().push(writer.index());
        }
    }
);

#[test]
fn processes_run_in_every_order_even_with_no_delays() {
    let orders = seen(seeds(200).max_delay(Duration::ZERO), async |is_local| {
        let (log, start) = (Arc::default(), Instant::now());
        run_either!(is_local, alone([(); 3].map(|()| alone::writer(Arc::clone(&log))))).unwrap();
        assert_eq!(start.elapsed(), Duration::ZERO);
        log.lock().unwrap().clone()
    });
    assert_eq!(orders.len(), 6);
}

chorex::network!(
    mod contest {
        async fn judge() -> char {
            // By then both messages are there, so only the race decides.
            sleep(Duration::from_secs(60)).await;
            let winner = tokio::select! {
                name = left.recv::<char>() => name,
                name = right.recv::<char>() => name,
                () = std::future::ready(()) => 'e',
            };
            left.close();
            right.close();
            winner
        }

        async fn left() {
            judge.send('l');
        }

        async fn right() {
            judge.send('r');
        }
    }
);

#[test]
fn every_ready_arm_wins_under_some_seed() {
    let winners = seen(seeds(50), async |is_local| {
        let judge = contest::judge;
        run_either!(is_local, contest(judge(), contest::left(), contest::right())).unwrap().judge
    });
    assert_eq!(winners, ['e', 'l', 'r'].into());
}

chorex::network!(
    mod relay {
        async fn source() {
            for number in 1..=5 {
                middle.send((number, Instant::now()));
            }
        }

        /// It and `sink` listen to each other, so only coming to rest ends them.
        #[service]
        async fn middle() {
            loop {
                tokio::select! {
                    item = source.recv::<(u32, Instant)>() => sink.send(item),
                    () = sink.recv::<()>() => {}
                }
            }
        }

        #[service]
        async fn sink(log: Arc<Mutex<Vec<(u32, Duration)>>>) {
            loop {
                let (number, sent): (u32, Instant) = middle.recv();
                log.lock().unwrap().push((number, sent.elapsed()));
                let _ = middle.try_send(());
            }
        }
    }
);

#[test]
fn messages_are_late_within_the_limit_and_all_arrive_in_order() {
    let limit = Duration::from_millis(40);
    let lateness = seen(seeds(200).max_delay(limit), async |is_local| {
        let log = Arc::default();
        run_either!(
            is_local,
            relay(relay::source(), relay::middle(), relay::sink(Arc::clone(&log)))
        )
        .unwrap();
        let log = log.lock().unwrap();
        assert!(log.iter().map(|entry| entry.0).eq(1..=5), "{log:?}");
        // One delay for each link, since a receiver has started within as long.
        assert!(log[0].1 <= 2 * limit, "{log:?}");
        (log[0].1.is_zero(), log[0].1 > limit)
    });
    assert_eq!(lateness, [(true, false), (false, false), (false, true)].into());
}

chorex::network!(
    mod fragile {
        #[may_fail]
        async fn speaker() {
            for _ in 0..2 {
                first.send(());
                second.send(());
            }
        }

        async fn first() -> (u32, Option<ErrorKind>) {
            let mut heard = 0;
            loop {
                tokio::select! {
                    () = speaker.recv::<()>() => heard += 1,
                    how = speaker.ended() => return (heard, how.err().map(|why| why.kind())),
                }
            }
        }

        async fn second() -> u32 {
            let mut heard = 0;
            loop {
                tokio::select! {
                    () = speaker.recv::<()>() => heard += 1,
                    _ = speaker.ended() => return heard,
                }
            }
        }
    }
);

#[test]
fn a_process_that_may_fail_is_killed_or_cut_off_anywhere() {
    let observe = async |is_local| {
        let outputs =
            run_either!(is_local, fragile(fragile::speaker(), fragile::first(), fragile::second()));
        let fragile::Outputs { speaker, first: (first, kind), second } = outputs.unwrap();
        assert_eq!(kind, speaker.err().map(|why| why.kind()));
        (first, second, kind.map(|kind| kind == ErrorKind::Silent))
    };
    assert_eq!(seen(seeds(50).max_failures(0), observe), [(2, 2, None)].into());
    let heard = seen(seeds(1_000), async |is_local| observe(is_local).await.2);
    assert_eq!(heard, [None, Some(false), Some(true)].into());
    // A message can be lost although a later one to another peer is not.
    let mut heard = BTreeSet::new();
    seeds(1_000).run(async || _ = heard.insert(observe(false).await));
    let counts = BTreeSet::from_iter(heard.iter().map(|&(first, second, _)| (first, second)));
    assert_eq!(counts.len(), 9, "{heard:?}");
}

chorex::network!(
    mod census {
        async fn host() -> usize {
            let mut failures = 0;
            while let Some(member) = guest.next() {
                tokio::select! {
                    () = member.recv::<()>() => member.send(()),
                    _ = member.ended() => failures += 1,
                }
            }
            failures
        }

        #[replicas(open)]
        #[may_fail]
        async fn guest() {
            host.send(());
            host.recv::<()>();
        }
    }
);

#[test]
fn no_more_fail_than_are_allowed_to() {
    let failures = seen(seeds(200).max_failures(2), async |is_local| {
        let guests = || stream::iter(0..5).map(|_| census::guest());
        run_either!(is_local, census(census::host(), guests())).unwrap().host
    });
    assert_eq!(failures, [0, 1, 2].into());
}

chorex::network!(
    mod late {
        async fn early() {
            guest.close();
        }

        async fn patient() {
            while let Some(member) = guest.next() {
                member.recv::<()>();
            }
        }

        #[replicas(open)]
        async fn guest() {
            early.ended().unwrap();
            patient.send(());
        }
    }
);

#[test]
fn a_member_learns_that_a_host_had_ended_before_it_joined() {
    seeds(20).run(async || {
        let guests = stream::iter(0..2).map(|_| late::guest());
        late::run(late::early(), late::patient(), guests).await.unwrap();
    });
}

chorex::network!(
    mod impatient {
        async fn spinner() -> u32 {
            let mut tries = 0;
            for _ in 0..100 {
                while sleeper.try_send(()).is_err() {
                    tries += 1;
                }
            }
            tries
        }

        async fn sleeper() {
            sleep(Duration::from_millis(20)).await;
            for _ in 0..100 {
                spinner.recv::<()>();
            }
        }
    }
);

#[test]
fn a_process_that_spins_does_not_stop_the_clock() {
    let spun = seen(seeds(20).max_delay(Duration::from_millis(2)), async |is_local| {
        run_either!(is_local, impatient(impatient::spinner(), impatient::sleeper()))
            .unwrap()
            .spinner
            > 0
    });
    assert_eq!(spun, [true].into());
}

#[tokio::test]
async fn a_run_outside_a_simulation_has_no_failures() {
    for _ in 0..100 {
        let run = fragile::run(fragile::speaker(), fragile::first(), fragile::second());
        assert_eq!(run.await.unwrap().first, (2, None));
    }
}

//! `select!`: its arms, and that the rest means what it does in tokio.

use std::cell::RefCell;
use std::future::{pending, ready};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, interval, sleep};

use crate::both;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn the_first_answer_wins_and_the_other_is_dropped() {
    chorex::network!(
        mod mirrors {
            async fn client() -> u32 {
                tokio::select! {
                    answer = near.recv::<u32>() => { far.close(); answer }
                    answer = far.recv::<u32>() => { near.close(); answer }
                }
            }

            async fn near(delay: u32) {
                sleep(SECOND * delay).await;
                client.send(1);
            }

            async fn far() {
                sleep(SECOND * 2).await;
                client.send(2);
            }
        }
    );
    for (delay, answer) in [(1, 1), (3, 2)] {
        let outputs = both!(mirrors(mirrors::client(), mirrors::near(delay), mirrors::far()));
        assert_eq!(outputs.client, answer);
    }
}

#[tokio::test]
async fn an_arm_that_loses_loses_nothing() {
    chorex::network!(
        mod merge {
            async fn sink() -> [Vec<u32>; 2] {
                let (mut seen, mut is_open) = ([Vec::new(), Vec::new()], [true; 2]);
                loop {
                    select! {
                        Some(item) = source[0].offer::<Option<u32>>(), if is_open[0] => {
                            seen[0].push(item)
                        }
                        None = source[0].offer(), if is_open[0] => is_open[0] = false,
                        item = source[1].recv::<Option<u32>>(), if is_open[1] => match item {
                            Some(item) => seen[1].push(item),
                            None => is_open[1] = false,
                        },
                        else => break seen,
                    }
                }
            }

            #[replicas(2)]
            async fn source(count: u32) {
                let mut items = 0..count;
                if source.index() == 0 {
                    while let Some(item) = items.next() {
                        sink.select(Some(item));
                    }
                    sink.select(None);
                } else {
                    while let Some(item) = items.next() {
                        sink.send(Some(item));
                    }
                    sink.send(None);
                }
            }
        }
    );
    let outputs = both!(merge(merge::sink(), [3000, 2000].map(merge::source)));
    assert_eq!(outputs.sink, [Vec::from_iter(0..3000), Vec::from_iter(0..2000)]);
}

#[tokio::test(start_paused = true)]
async fn a_send_arm_evaluates_its_value_only_if_it_wins() {
    chorex::network!(
        mod lazy {
            async fn source() -> (u32, u32) {
                let (mut items, mut waits) = (0..20, 0);
                while !items.is_empty() {
                    tokio::select! {
                        _ = sink.select(Some(items.next().unwrap())) => {}
                        () = sleep(SECOND) => waits += 1,
                    }
                }
                sink.select(None);
                (items.start, waits)
            }

            async fn sink() -> Vec<u32> {
                let mut seen = Vec::new();
                while let Some(item) = source.offer::<Option<u32>>() {
                    sleep(SECOND * 3).await;
                    seen.push(item);
                }
                seen
            }
        }
    );
    let outputs = lazy::run_local(lazy::source(), lazy::sink()).await.unwrap();
    assert_eq!((outputs.source.0, outputs.sink), (20, Vec::from_iter(0..20)));
}

#[tokio::test(start_paused = true)]
async fn only_a_biased_race_prefers_an_arm() {
    chorex::network!(
        mod order {
            async fn p() -> [u32; 2] {
                let mut firsts = [0, 0];
                for _ in 0..200 {
                    tokio::select! {
                        biased;
                        () = ready(()) => { firsts[0] += 1; q.send(()) }
                        () = ready(()) => q.send(()),
                    }
                    tokio::select! {
                        () = ready(()) => { firsts[1] += 1; q.send(()) }
                        () = ready(()) => q.send(()),
                    }
                }
                firsts
            }

            async fn q() {
                for _ in 0..400 {
                    p.recv::<()>();
                }
            }
        }
    );
    let [biased, fair] = order::run(order::p(), order::q()).await.unwrap().p;
    assert_eq!(biased, 200);
    assert!((40..160).contains(&fair), "{fair}");
}

thread_local! {
    static NOTES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

fn note<T>(text: &str, value: T) -> T {
    NOTES.with_borrow_mut(|notes| notes.push(text.to_owned()));
    value
}

struct Noisy(&'static str);

impl Drop for Noisy {
    fn drop(&mut self) {
        note(&format!("drop {}", self.0), ());
    }
}

/// A future that notes when it is made, polled and dropped.
fn noisy<T>(name: &'static str, output: Option<T>) -> impl Future<Output = T> {
    let own = note(&format!("make {name}"), Noisy(name));
    async move {
        note(&format!("poll {}", own.0), ());
        match output {
            Some(output) => output,
            None => pending().await,
        }
    }
}

#[tokio::test]
async fn guards_futures_patterns_and_drops_come_in_tokios_order() {
    macro_rules! same_as_tokio {
        ($($arms:tt)*) => {{
            chorex::network!(
                mod m {
                    async fn p() -> u8 {
                        let value = tokio::select! { biased; $($arms)* };
                        note("end", value)
                    }
                }
            );
            async fn plain() -> u8 {
                let value = tokio::select! { biased; $($arms)* };
                note("end", value)
            }
            let expected = (plain().await, NOTES.take());
            assert_eq!((m::run_local(m::p()).await.unwrap().p, NOTES.take()), expected);
        }};
    }
    // The `return` is what makes the check look into each of these.
    same_as_tokio! {
        () = noisy("a", None), if note("guard a", true) => return 0,
        () = noisy("b", Some(())), if note("guard b", false) => 1,
        Some(mut c) = noisy("c", Some(None::<u8>)) => { c += 1; c }
        _ = noisy("d", Some(Noisy("output"))), if note("guard d", true) => note("body d", 3),
        () = noisy("e", Some(())) => 4,
    }
    same_as_tokio! {
        Ok(ref text) = noisy("a", Some(Err::<String, _>(Noisy("error")))) => text.len() as u8,
        () = noisy("b", None), if false => return 0,
        else => note("else", 9)
    }
    same_as_tokio! {
        (left, Some(right)) = noisy("a", Some((1, Some(2)))) => { return left + right }
        () = &mut std::pin::pin!(noisy("b", None)) => 0
    }
}

#[tokio::test]
async fn a_race_with_no_arm_left_fails_the_run() {
    chorex::network!(
        mod empty {
            async fn p(is_wanted: bool) {
                tokio::select! { () = ready(()), if is_wanted => q.send(()) }
            }

            async fn q() {
                p.recv::<()>();
            }
        }
    );
    both!(empty(empty::p(true), empty::q()));
    let error = empty::run(empty::p(false), empty::q()).await.unwrap_err().to_string();
    assert!(error.contains("`p` panicked: all branches are disabled"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn ticks_and_a_channel_of_the_users_race_with_a_peer() {
    chorex::network!(
        mod relay {
            async fn front(mut jobs: mpsc::Receiver<u32>) -> u32 {
                async fn pass_on(job: u32) {
                    back.select(Some(job));
                }
                let (mut clock, mut ticks) = (Box::new(interval(SECOND)), 0);
                let clock = &mut clock;
                loop {
                    tokio::select! {
                        Some(job) = jobs.recv() => pass_on(job).await,
                        _ = clock.tick() => ticks += 1,
                        how = back.ended() => return how.map(|()| ticks)?,
                    }
                }
            }

            async fn back() -> u32 {
                let mut sum = 0;
                while sum < 6 {
                    tokio::select! {
                        Some(job) = front.offer::<Option<u32>>() => sum += job,
                        () = sleep(SECOND * 60) => break,
                    }
                }
                front.close();
                sum
            }
        }
    );
    let (sender, jobs) = mpsc::channel(1);
    tokio::spawn(async move {
        for job in 1..=3 {
            sleep(SECOND * 3 / 2).await;
            sender.send(job).await.unwrap();
        }
    });
    let outputs = relay::run(relay::front(jobs), relay::back()).await.unwrap();
    assert_eq!((outputs.front, outputs.back), (5, 6));
}

#[tokio::test(start_paused = true)]
async fn a_job_that_surely_ends_can_be_cancelled() {
    chorex::network!(
        mod job {
            async fn boss(stop: oneshot::Receiver<()>) -> bool {
                tokio::select! {
                    Finished = worker.offer() => true,
                    Ok(()) = stop => {
                        worker.select(Cancel);
                        match worker.offer() {
                            Finished => true,
                            Cancelled => false,
                        }
                    }
                }
            }

            async fn worker() {
                tokio::select! {
                    () = chorex::eventually(async { sleep(SECOND).await }) => {
                        boss.close();
                        boss.select(Finished);
                    }
                    Cancel = boss.offer() => boss.select(Cancelled),
                }
            }
        }
    );
    for cancels in [false, true] {
        let ((sender, stop), start) = (oneshot::channel(), Instant::now());
        if cancels {
            sender.send(()).unwrap();
        }
        let finished = job::run(job::boss(stop), job::worker()).await.unwrap().boss;
        assert_eq!((finished, start.elapsed() >= SECOND), (!cancels, !cancels));
    }
}

#[tokio::test(start_paused = true)]
async fn a_service_that_races_is_left_waiting() {
    chorex::network!(
        mod counter {
            #[service]
            async fn server() {
                let mut count = 0;
                loop {
                    count += 1;
                    tokio::select! {
                        () = client[0].recv::<()>() => client[0].send(count),
                        () = client[1].recv::<()>() => client[1].send(count),
                        () = pending::<()>() => {}
                    }
                }
            }

            #[replicas(2)]
            async fn client() -> u32 {
                sleep(SECOND * (2 - client.index() as u32)).await;
                server.send(());
                server.recv::<u32>()
            }
        }
    );
    let outputs = both!(counter(counter::server(), [(); 2].map(|()| counter::client())));
    assert_eq!((outputs.server, outputs.client), (None, [2, 1]));
}

/// Is empty only the first time that it is asked.
struct Fickle(std::cell::Cell<bool>);

impl Fickle {
    fn is_empty(&self) -> bool {
        self.0.replace(false)
    }
}

#[tokio::test(start_paused = true)]
async fn a_guard_that_changes_out_of_sight_fails_the_run() {
    chorex::network!(
        mod fickle {
            async fn p() {
                let queue = Fickle(true.into());
                if queue.is_empty() {
                    q.select(Ask)
                } else {
                    r.select(Ask)
                }
                tokio::select! {
                    () = q.recv::<()>(), if queue.is_empty() => {}
                    () = r.recv::<()>(), if !queue.is_empty() => {}
                }
            }

            #[service]
            async fn q() {
                let Ask = p.offer() else { return };
                p.send(());
            }

            #[service]
            async fn r() {
                let Ask = p.offer() else { return };
                p.send(());
            }
        }
    );
    let run = fickle::run_local(fickle::p(), fickle::q(), fickle::r()).deadline(SECOND);
    let error = run.await.unwrap_err().to_string();
    assert!(error.contains("`p` panicked: it waits for these arms, which"), "{error}");
}

//! Families whose members join and leave during the run.

use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chorex::ErrorKind;
use futures_util::stream::{self, Stream, StreamExt};
use tokio::sync::Barrier;
use tokio::time::{sleep, timeout};

use crate::errors;
use crate::ways::{Way, in_every_way, run};

in_every_way!(
    members_join_fail_and_leave,
    a_member_that_may_not_fail_and_a_stream_that_panics_fail_the_run,
    an_endless_stream_gets_no_further_than_its_members,
    a_host_that_works_through_its_members_is_not_swamped,
    members_join_while_their_host_does_something_else,
    a_member_that_one_host_has_seen_is_seen_by_the_other,
    services_come_to_rest_once_admission_has_closed,
    dropping_the_run_drops_the_stream_and_the_members,
);

const SECOND: Duration = Duration::from_secs(1);

/// Yields each item after a delay. It is not `Unpin`.
fn paced<T>(items: impl IntoIterator<Item = (u32, T)>) -> impl Stream<Item = T> {
    stream::iter(items).then(|(delay, item)| async move {
        sleep(delay * SECOND).await;
        item
    })
}

chorex::network!(
    mod tally {
        /// Gives the sum of the amounts, and who failed.
        async fn store() -> (u64, Vec<usize>) {
            let (mut total, mut failed) = (0, Vec::new());
            while let Some(caller) = client.next() {
                tokio::select! {
                    amount = caller.recv::<u64>() => {
                        assert_eq!(amount, caller.index() as u64);
                        total += amount;
                        caller.send(total);
                    }
                    how = caller.ended() => {
                        let name = format!("client[{}]", caller.index());
                        assert_eq!(how.unwrap_err().process(), Some(&*name));
                        failed.push(caller.index());
                    }
                }
            }
            failed.sort_unstable();
            (total, failed)
        }

        #[replicas(open)]
        #[may_fail]
        async fn client(amount: u64) {
            if amount % 3 == 1 {
                Err("gave up")?;
            }
            store.send(amount);
            let total: u64 = store.recv();
            assert!(total >= amount);
        }
    }
);

async fn members_join_fail_and_leave(way: Way) {
    for count in [0, 1, 2, 1_000] {
        let clients = stream::iter(0..count).map(tally::client);
        let (total, failed) = run!(way, tally(tally::store(), clients)).unwrap().store;
        assert_eq!(total, (0..count).filter(|amount| amount % 3 != 1).sum::<u64>());
        assert!(failed.into_iter().eq((1..count as usize).step_by(3)));
    }
}

chorex::network!(
    mod door {
        /// Hears `count` guests, and gives the most that existed at once.
        async fn host(count: usize, token: Arc<()>) -> usize {
            let (mut heard, mut most) = (0, 0);
            while let Some(member) = guest.next() {
                member.recv::<u32>();
                most = most.max(Arc::strong_count(&token)).max(guest.len());
                heard += 1;
                if heard >= count {
                    break;
                }
            }
            guest.close();
            most
        }

        #[replicas(open)]
        async fn guest(messages: u32, _token: Arc<()>) {
            assert!(messages > 0, "nothing to say");
            for number in 0..messages {
                host.send(number);
            }
        }
    }
);

async fn a_member_that_may_not_fail_and_a_stream_that_panics_fail_the_run(way: Way) {
    let host = || door::host(usize::MAX, Arc::default());
    let guests = stream::iter([1, 1, 0, 1]).map(|count| door::guest(count, Arc::default()));
    let error = run!(way, door(host(), guests.chain(stream::pending()))).unwrap_err();
    assert_eq!(error.to_string(), "process `guest[2]` panicked: nothing to say");

    let clients = stream::iter(0..9).inspect(|&at| assert!(at < 5, "no more")).map(tally::client);
    let error = run!(way, tally(tally::store(), clients)).unwrap_err();
    assert_eq!((error.kind(), error.process()), (ErrorKind::Panicked, Some("client")));
}

async fn an_endless_stream_gets_no_further_than_its_members(way: Way) {
    for (messages, count) in [(1, 3_000), (50, 60_000)] {
        let token = Arc::new(());
        let guests = stream::repeat(token.clone()).map(move |token| door::guest(messages, token));
        let most = run!(way, door(door::host(count, token.clone()), guests)).unwrap().host;
        assert!(most < 1_000, "{most} at once, with {messages} messages each");
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

chorex::network!(
    mod rounds {
        /// Has an exchange with each member in turn, and gives the most that existed at once.
        async fn host(rounds: usize) -> usize {
            let mut most = 0;
            for _ in 0..rounds {
                for member in guest.iter() {
                    member.send(0);
                    tokio::select! {
                        _ = member.recv::<u8>() => {}
                        _ = member.ended() => {}
                    }
                }
                most = most.max(guest.len());
                tokio::task::yield_now().await;
            }
            most
        }

        #[replicas(open)]
        async fn guest() {
            tokio::select! {
                number = host.recv::<u8>() => host.send(number),
                _ = host.ended() => {}
            }
            host.close();
        }
    }
);

async fn a_host_that_works_through_its_members_is_not_swamped(way: Way) {
    let guests = stream::repeat_with(rounds::guest).take(20_000);
    let most = run!(way, rounds(rounds::host(3), guests)).unwrap().host;
    assert!(most < 2_000, "{most} at once");
}

chorex::network!(
    mod full_house {
        async fn host(all_here: Arc<Barrier>) -> usize {
            all_here.wait().await;
            let present = guest.len();
            while let Some(member) = guest.next() {
                member.recv::<()>();
            }
            present
        }

        #[replicas(open)]
        async fn guest(all_here: Arc<Barrier>) {
            all_here.wait().await;
            host.send(());
        }
    }
);

async fn members_join_while_their_host_does_something_else(way: Way) {
    let all_here = Arc::new(Barrier::new(2_001));
    let guests = stream::repeat(all_here.clone()).take(2_000).map(full_house::guest);
    assert_eq!(run!(way, full_house(full_house::host(all_here), guests)).unwrap().host, 2_000);
}

chorex::network!(
    mod two_desks {
        async fn front() {
            while let Some(member) = guest.next() {
                member.recv::<()>();
                back.select(Some(member.index()));
            }
            back.select(None);
        }

        async fn back() -> usize {
            let mut known = HashSet::new();
            while let Some(index) = front.offer::<Option<usize>>() {
                for member in guest.iter() {
                    known.insert(member.index());
                }
                assert!(known.contains(&index), "{index} is unknown");
            }
            while let Some(member) = guest.next() {
                member.recv::<()>();
            }
            known.len()
        }

        #[replicas(open)]
        async fn guest() {
            front.send(());
            back.send(());
        }
    }
);

async fn a_member_that_one_host_has_seen_is_seen_by_the_other(way: Way) {
    let guests = stream::repeat_with(two_desks::guest).take(300);
    let outputs = run!(way, two_desks(two_desks::front(), two_desks::back(), guests));
    assert_eq!(outputs.unwrap().back, 300);
}

chorex::network!(
    mod subscribers {
        async fn publisher(delay: usize) {
            for _ in 0..delay {
                tokio::task::yield_now().await;
            }
            listener.broadcast(0);
        }

        #[service]
        async fn registry(total: Arc<AtomicU64>) {
            while let Some(member) = listener.next() {
                total.fetch_add(member.recv::<u64>(), SeqCst);
            }
        }

        #[service]
        #[replicas(open)]
        async fn listener(amount: u64) {
            registry.send(amount);
            loop {
                publisher.recv::<u8>();
            }
        }
    }
);

async fn services_come_to_rest_once_admission_has_closed(way: Way) {
    for count in (0..100).step_by(9) {
        let (total, listeners) =
            (Arc::default(), stream::iter(0..count).map(subscribers::listener));
        let publisher = subscribers::publisher(count as usize % 5);
        let registry = subscribers::registry(Arc::clone(&total));
        let outputs = run!(way, subscribers(publisher, registry, listeners));
        assert_eq!(outputs.unwrap().registry, (count == 0).then_some(()));
        assert_eq!(total.load(SeqCst), (0..count).sum::<u64>());
    }
}

async fn dropping_the_run_drops_the_stream_and_the_members(way: Way) {
    let never_full = Arc::new(Barrier::new(usize::MAX));
    let guests = stream::repeat(never_full.clone()).take(100).chain(stream::pending());
    let (host, guests) = (full_house::host(never_full.clone()), guests.map(full_house::guest));
    let run = async { run!(way, full_house(host, guests)) };
    assert!(timeout(Duration::from_millis(50), run).await.is_err());
    while Arc::strong_count(&never_full) > 1 {
        sleep(Duration::from_millis(1)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_names_members_by_index_and_says_that_admission_is_open() {
    let guests = || {
        let delays = paced([(1, 0), (1, 0), (1, 99), (99, 0)]);
        delays.map(|stay| stays::guest(stay, false))
    };
    for error in errors!(stays(stays::host(), guests())) {
        let text = error.to_string();
        let lines: Vec<_> = text.lines().skip(1).map(str::trim).collect();
        let first = ["`guest` was still open to new members", "`guest[2]` was in its own code"];
        assert_eq!(lines[..2], first);
        assert!(lines[2].starts_with("`host` was waiting for a member of `guest` at "), "{text}");
    }
}

chorex::network!(
    mod stays {
        async fn host() {
            while let Some(member) = guest.next() {
                member.recv::<()>();
            }
        }

        #[replicas(open)]
        async fn guest(stay: u32, speaks: bool) {
            sleep(stay * SECOND).await;
            if speaks {
                host.send(());
            }
        }
    }
);

chorex::network!(
    mod roll_call {
        /// Takes two seconds for each member that it visits.
        async fn host() -> (Vec<usize>, usize, Vec<Option<String>>) {
            sleep(10 * SECOND).await;
            let mut visited = Vec::new();
            for member in guest.iter() {
                visited.push(member.index());
                sleep(2 * SECOND).await;
            }
            let (present, mut causes) = (guest.len(), Vec::new());
            for index in [1, 0, 77] {
                let member = guest.get(index);
                sleep(100 * SECOND).await;
                // This frees the members that are gone, though one is held.
                assert_eq!(guest.len(), 0);
                causes.push(member.ended().err().map(|cause| cause.to_string()));
            }
            (visited, present, causes)
        }

        #[replicas(open)]
        #[may_fail]
        async fn guest(stay: u32) {
            sleep(stay * SECOND).await;
            if stay == 50 {
                Err("tired")?;
            }
        }
    }
);

#[tokio::test(start_paused = true)]
async fn a_loop_leaves_out_late_members_and_one_that_is_gone_is_a_ghost() {
    for way in [Way::Spawned, Way::Local] {
        let guests = paced([(0, 1), (0, 50), (0, 30), (11, 30)]).map(roll_call::guest);
        let outputs = run!(way, roll_call(roll_call::host(), guests.chain(stream::pending())));
        let causes = vec![Some("process `guest[1]` failed: tired".to_owned()), None, None];
        assert_eq!(outputs.unwrap().host, (vec![1, 2], 3, causes));
    }
}

chorex::network!(
    mod borrowing {
        async fn host(heard: &mut Vec<String>) {
            while let Some(member) = guest.next() {
                heard.push(member.recv::<Rc<str>>().to_string());
            }
        }

        #[replicas(open)]
        async fn guest(word: &str) {
            host.send(Rc::from(word));
        }
    }
);

#[test]
fn a_local_run_borrows_and_needs_neither_send_nor_tokio() {
    let (words, mut heard) = (["a".to_owned(), "b".to_owned()], Vec::new());
    let guests = stream::iter(&words).map(|word| borrowing::guest(word));
    let mut run = Box::pin(borrowing::run_local(borrowing::host(&mut heard), guests));
    let cx = &mut std::task::Context::from_waker(std::task::Waker::noop());
    while run.as_mut().poll(cx).map(Result::unwrap).is_pending() {}
    drop(run);
    assert_eq!(heard, words);
}

#[tokio::test]
async fn both_kinds_of_run_can_be_spawned() {
    let clients = || stream::iter([0, 1, 2]).map(tally::client);
    let spawned = tokio::spawn(tally::run(tally::store(), clients()));
    let local = tokio::spawn(tally::run_local(tally::store(), clients()));
    for run in [spawned, local] {
        assert_eq!(run.await.unwrap().unwrap().store, (2, vec![1]));
    }
}

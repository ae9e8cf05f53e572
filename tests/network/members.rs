//! `next`, `iter`, `as_ready` and `get`.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{sleep, timeout};

use crate::both;

#[tokio::test(start_paused = true)]
async fn each_form_has_its_order() {
    chorex::network!(
        mod orders {
            async fn boss() -> [Vec<usize>; 3] {
                let [mut by_index, mut by_time, mut all] = [vec![], vec![], vec![]];
                for member in worker.iter() {
                    member.recv::<()>();
                    by_index.push(member.index());
                }
                worker.broadcast(());
                for member in worker.as_ready() {
                    member.recv::<()>();
                    by_time.push(member.index());
                }
                worker.broadcast(());
                while let Some(member) = worker.next() {
                    all.push(member.recv::<usize>());
                }
                [by_index, by_time, all]
            }

            #[replicas(1..)]
            async fn worker(pause: u64) {
                for _ in 0..2 {
                    sleep(Duration::from_secs(pause)).await;
                    boss.send(());
                    boss.recv::<()>();
                }
                for _ in 0..2 {
                    sleep(Duration::from_secs(pause)).await;
                    boss.send(worker.index());
                }
            }
        }
    );
    let out = both!(orders(orders::boss(), [7, 2, 3].map(orders::worker)));
    assert_eq!(out.boss, [vec![0, 1, 2], vec![1, 2, 0], vec![1, 2, 1, 2, 0, 0]]);
}

#[tokio::test]
async fn a_send_needs_no_name_for_its_member() {
    chorex::network!(
        mod unnamed {
            async fn boss(mut order: Vec<usize>) -> bool {
                // The index is evaluated before the value.
                worker.get(order.remove(0)).select(Some(order.remove(0)));
                match order.pop() {
                    Some(index) => worker.get(index).select(Some({
                        worker.get(index).select(Some(7));
                        8
                    })),
                    None => worker.get(0).select(Some(0)),
                }
                let is_sent = worker.get(0).try_select(Some(9)).is_ok();
                worker.select(None);
                is_sent
            }

            #[replicas(1..)]
            async fn worker() -> Vec<usize> {
                let mut heard = Vec::new();
                while let Some(number) = boss.offer::<Option<usize>>() {
                    heard.push(number);
                }
                heard
            }
        }
    );
    let out = both!(unnamed(unnamed::boss(vec![1, 0, 2]), (0..3).map(|_| unnamed::worker())));
    assert_eq!((out.boss, out.worker), (true, vec![vec![9], vec![0], vec![7, 8]]));
}

#[tokio::test]
async fn a_fixed_family_can_be_bound_and_indexed() {
    chorex::network!(
        mod mixed {
            async fn boss(chosen: usize) -> ([u8; 3], u8) {
                worker[0].send::<u8>(5);
                let first = worker.gather::<u8>();
                let member = worker.get(chosen);
                member.send_all([1_u8, 2]);
                let echoed = member.recv::<u8>();
                worker.select(Stop);
                (first, echoed)
            }

            #[replicas(3)]
            async fn worker() {
                boss.send(if worker.index() == 0 { boss.recv::<u8>() } else { 0 });
                let mut sum = 0;
                loop {
                    match boss.offer() {
                        More => sum += boss.recv::<u8>(),
                        Done => boss.send(sum + 10 * worker.index() as u8),
                        Stop => return,
                    }
                }
            }
        }
    );
    let out = both!(mixed(mixed::boss(2), std::array::from_fn(|_| mixed::worker())));
    assert_eq!(out.boss, ([5, 0, 0], 23));
    let run = mixed::run(mixed::boss(3), std::array::from_fn(|_| mixed::worker()));
    assert_eq!(run.await.unwrap_err().kind(), chorex::ErrorKind::Panicked);
}

#[tokio::test]
async fn an_inner_loop_leaves_the_outer_member_bound() {
    chorex::network!(
        mod pairs {
            async fn boss() -> Vec<(usize, usize)> {
                let mut pairs = Vec::new();
                'outer: for one in worker.iter() {
                    for other in worker.iter() {
                        if other.index() >= one.index() {
                            continue 'outer;
                        }
                        other.select(Ping);
                        one.select(Ping);
                        pairs.push((one.recv::<usize>(), other.recv::<usize>()));
                    }
                }
                worker.select(Stop);
                pairs
            }

            #[replicas(1..)]
            async fn worker() {
                while let Ping = boss.offer() {
                    boss.send(worker.index());
                }
            }
        }
    );
    let out = both!(pairs(pairs::boss(), (0..3).map(|_| pairs::worker())));
    assert_eq!(out.boss, [(1, 0), (2, 0), (2, 1)]);
}

#[tokio::test(start_paused = true)]
async fn next_races_timers_and_none_disables_its_arm() {
    chorex::network!(
        mod racing {
            async fn boss() -> Vec<String> {
                let mut seen = Vec::new();
                match timeout(Duration::from_secs(1), worker.next()).await {
                    Ok(Some(member)) => seen.push(member.recv::<String>()),
                    Ok(None) | Err(_) => seen.push("nothing yet".to_owned()),
                }
                let mut is_patient = true;
                loop {
                    tokio::select! {
                        Some(member) = worker.next() => seen.push(member.recv::<String>()),
                        () = sleep(Duration::from_secs(9)), if is_patient => {
                            is_patient = false;
                            seen.push("timer".to_owned());
                        }
                        else => return seen,
                    }
                }
            }

            #[replicas(1..=3)]
            async fn worker(pause: u64) {
                sleep(Duration::from_secs(pause)).await;
                boss.send(format!("worker {}", worker.index()));
            }
        }
    );
    let out = both!(racing(racing::boss(), [3, 2].map(racing::worker)));
    assert_eq!(out.boss, ["nothing yet", "worker 1", "worker 0", "timer"]);
}

/// The verdict rests on a flag, so every step that binds a member goes through a monitor.
macro_rules! monitored_with {
    ($test:ident, $($size:tt)*) => {
        #[tokio::test]
        async fn $test() {
            chorex::network!(
                mod flagged {
                    async fn boss() -> u32 {
                        let mut total = 0;
                        for member in worker.iter() {
                            member.send(());
                        }
                        let first = worker.get(0);
                        total += first.index() as u32;
                        loop {
                            tokio::select! {
                                Some(member) = worker.next() => {
                                    if member.recv::<bool>() {
                                        total += member.recv::<u32>();
                                    }
                                }
                                else => break,
                            }
                        }
                        while let Some(member) = worker.next() {
                            member.close();
                        }
                        total
                    }

                    #[replicas($($size)*)]
                    async fn worker(share: u32) {
                        boss.recv::<()>();
                        if share.count_ones() > 0 {
                            boss.send(true);
                            boss.send(share);
                        } else {
                            boss.send(false);
                        }
                    }
                }
            );
            assert_eq!(both!(flagged(flagged::boss(), [4, 0, 5].map(flagged::worker))).boss, 9);
        }
    };
}

monitored_with!(a_monitor_follows_members_of_a_fixed_family, 3);
monitored_with!(a_monitor_follows_members_of_a_bounded_family, 2..=4);
monitored_with!(a_monitor_follows_members_of_any_family, 1..);

#[tokio::test]
async fn the_arms_of_ended_tell_a_failure_from_a_return() {
    chorex::network!(
        mod endings {
            async fn boss() -> Vec<String> {
                let mut reports = Vec::new();
                for member in worker.iter() {
                    reports.push(tokio::select! {
                        text = member.recv::<String>() => text,
                        Ok(()) = member.ended() => "returned".to_owned(),
                        Err(cause) = member.ended() => format!("{:?}", cause.kind()),
                    });
                }
                reports
            }

            #[replicas(1..)]
            #[may_fail]
            async fn worker(deed: &'static str) {
                match deed {
                    "fail" => Err("no disk")?,
                    "panic" => panic!("no memory"),
                    "return" => {}
                    _ => boss.send(deed.to_owned()),
                }
            }
        }
    );
    let workers = ["hello", "fail", "panic", "return"].map(endings::worker);
    let out = endings::run(endings::boss(), workers).await.unwrap();
    assert_eq!(out.boss, ["hello", "Failed", "Panicked", "returned"]);
    assert_eq!(out.worker.iter().filter(|result| result.is_ok()).count(), 2);
}

#[tokio::test]
async fn clients_of_an_open_family_choose_a_shard() {
    chorex::network!(
        mod sharded {
            #[replicas(2)]
            async fn shard() -> (usize, usize) {
                let (mut sum, mut most) = (0, 0);
                while let Some(caller) = client.next() {
                    most = most.max(client.len());
                    sum += caller.recv::<usize>();
                    caller.send(caller.identity().address().is_none());
                }
                (sum, most)
            }

            #[replicas(open)]
            async fn client(key: usize) {
                let owner = shard.get(key % shard.len());
                owner.send(key);
                assert!(owner.recv::<bool>());
            }
        }
    );
    let clients = stream::iter(0..6).map(sharded::client);
    let out = sharded::run([sharded::shard(), sharded::shard()], clients).await.unwrap();
    assert_eq!(out.shard.map(|(sum, _)| sum), [6, 9]);
    assert!(out.shard.iter().all(|(_, most)| (1..=6).contains(most)));
}

#[tokio::test]
async fn members_bind_each_other_in_a_bounded_family() {
    chorex::network!(
        mod gossip {
            #[replicas(2..=3)]
            async fn node(own: u32) -> u32 {
                for other in node.iter() {
                    other.send(own);
                }
                let mut sum = own;
                for other in node.as_ready() {
                    sum += other.recv::<u32>();
                }
                sum
            }
        }
    );
    assert_eq!(both!(gossip([1, 20, 300].map(gossip::node))).node, [321; 3]);
}

//! `#[replicas(N)]`.

use std::array::from_fn;
use std::time::Duration;

use crate::both;

#[tokio::test]
async fn the_whole_family_can_be_addressed_at_once() {
    chorex::network!(
        mod pool {
            const SIZE: usize = 3;

            #[derive(Clone)]
            enum Order {
                Scale(usize),
            }

            async fn boss() -> [String; SIZE] {
                worker.broadcast("unit");
                worker.scatter([10, 20, 30]);
                worker.select(Order::Scale(worker.len()));
                worker.select(Go);
                let reports: [String; SIZE] = worker.gather();
                reports
            }

            #[replicas(SIZE)]
            async fn worker(offset: usize) -> usize {
                let (unit, share) = (boss.recv::<&str>(), boss.recv::<usize>());
                let factor = match boss.offer() {
                    Order::Scale(factor) => factor,
                };
                match boss.offer() {
                    Go => boss.send(format!(
                        "{}/{}: {} {unit}",
                        worker.index(),
                        worker.len(),
                        share * factor
                    )),
                }
                [offset].iter().map(|offset| offset + worker.index()).sum()
            }
        }
    );
    let out = both!(pool(pool::boss(), from_fn(|member| pool::worker(100 * member))));
    assert_eq!(out.boss, ["0/3: 30 unit", "1/3: 60 unit", "2/3: 90 unit"]);
    assert_eq!(out.worker, [0, 101, 202]);
}

#[tokio::test]
async fn members_address_each_other_by_arithmetic() {
    chorex::network!(
        mod shapes {
            #[replicas(8)]
            async fn node(value: u32) -> (u32, u32, Option<u32>) {
                let me = node.index();
                let (right, left) = ((me + 1) % node.len(), (me + node.len() - 1) % node.len());
                node[right].send(value);
                let shifted: u32 = node[left].recv();

                let mut total = value;
                for bit in 0..3 {
                    let partner = me ^ (1 << bit);
                    node[partner].send(total);
                    total += node[partner].recv::<u32>();
                }

                let heard = match me {
                    0 => {
                        for other in 1..node.len() {
                            if other < 3 && value > 0 || other == 7 {
                                node[other].select(Loud);
                            } else {
                                node[other].select(Quiet);
                            }
                        }
                        None
                    }
                    _ => match node[0].offer() {
                        Loud => Some(1),
                        Quiet => Some(0),
                    },
                };
                (shifted, total, heard)
            }
        }
    );
    let out = both!(shapes(from_fn(|member| shapes::node(member as u32 + 1)))).node;
    assert_eq!(out.map(|node| node.0), [8, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(out.map(|node| node.1), [36; 8]);
    assert_eq!(out.map(|node| node.2.unwrap_or(9)), [9, 1, 1, 0, 0, 0, 0, 1]);
}

#[tokio::test]
async fn two_hundred_and_fifty_six_members_vote() {
    chorex::network!(
        mod election {
            async fn chair() -> usize {
                let mut ayes = 0;
                for seat in (0..voter.len()).rev() {
                    match voter[seat].offer() {
                        Aye => ayes += 1,
                        Nay => {}
                    }
                }
                if 2 * ayes > voter.len() {
                    voter.select(Carried);
                } else {
                    voter.select(Lost);
                }
                ayes
            }

            #[replicas(256)]
            async fn voter(agrees: bool) -> bool {
                if agrees {
                    chair.select(Aye);
                    match chair.offer() {
                        Carried => true,
                        Lost => false,
                    }
                } else {
                    chair.select(Nay);
                    match chair.offer() {
                        Carried => false,
                        Lost => true,
                    }
                }
            }
        }
    );
    let out = both!(election(election::chair(), from_fn(|seat| election::voter(seat % 4 > 0))));
    assert_eq!((out.chair, out.voter), (192, from_fn(|seat| seat % 4 > 0)));
}

#[tokio::test(start_paused = true)]
async fn a_failing_member_is_named() {
    chorex::network!(
        mod flaky {
            async fn boss() -> [u8; 3] {
                worker.gather::<u8>()
            }

            #[replicas(3)]
            async fn worker(text: &'static str) {
                tokio::time::sleep(Duration::from_secs(1)).await;
                boss.send(text.parse()?);
            }
        }
    );
    assert_eq!(both!(flaky(flaky::boss(), ["1", "2", "3"].map(flaky::worker))).boss, [1, 2, 3]);
    let error = flaky::run(flaky::boss(), ["1", "2", "x"].map(flaky::worker)).await.unwrap_err();
    assert_eq!(error.process(), Some("worker[2]"));
}

#[tokio::test]
async fn a_value_that_differs_from_the_checked_one_fails_the_run() {
    macro_rules! redefine {
        ($name:ident) => {
            let $name = $name + 1;
        };
    }
    chorex::network!(
        mod tricked {
            async fn p() {
                for round in 0..2 {
                    redefine!(round);
                    if round == 0 {
                        q.send(());
                    }
                }
            }

            async fn q() {
                p.recv::<()>();
            }
        }
    );
    let error = tricked::run(tricked::p(), tricked::q()).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "process `p` panicked: the deadlock check took this for 1, but it is 0"
    );
}

#[tokio::test]
async fn only_conditions_that_the_check_relies_on_are_held_to_its_values() {
    chorex::network!(
        mod wrapping {
            async fn boss() -> u32 {
                let mut sum = 0;
                for member in 0..worker.len() {
                    #[allow(clippy::match_bool)]
                    match member == 1 {
                        true => sum += worker[member].recv::<u32>(),
                        false => {}
                    }
                }
                sum
            }

            #[replicas(2)]
            async fn worker() -> bool {
                let mut has_wrapped = false;
                if (worker.index() as i32 - 1) as u32 > 5 {
                    has_wrapped = true;
                }
                if worker.index() == 1 {
                    boss.send(9);
                }
                has_wrapped
            }
        }
    );
    let out = both!(wrapping(wrapping::boss(), from_fn(|_| wrapping::worker())));
    assert_eq!((out.boss, out.worker), (9, [true, false]));
}

#[tokio::test]
#[deny(dead_code)]
async fn a_constant_may_be_used_for_the_size_alone() {
    chorex::network!(
        mod sized {
            const WORKERS: usize = 2;

            async fn boss(shares: [u8; 2]) {
                worker.scatter(shares);
            }

            #[replicas(WORKERS)]
            async fn worker() -> u8 {
                boss.recv::<u8>()
            }
        }
    );
    assert_eq!(both!(sized(sized::boss([4, 5]), from_fn(|_| sized::worker()))).worker, [4, 5]);
    assert!(sized::CHOREOGRAPHY.contains("shares[1]"), "{}", sized::CHOREOGRAPHY);
}

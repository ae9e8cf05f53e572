//! Families whose size is chosen at run time.

use crate::both;

#[tokio::test]
async fn collectives_take_and_give_vectors() {
    chorex::network!(
        mod squares {
            async fn boss() -> Vec<usize> {
                worker.broadcast(10_usize);
                worker.scatter::<usize>(1..=worker.len());
                worker.select(Go);
                let squares: Vec<usize> = worker.gather();
                squares
            }

            #[replicas(1..)]
            async fn worker() -> String {
                let (offset, number) = (boss.recv::<usize>(), boss.recv::<usize>());
                match boss.offer() {
                    Go => boss.send(offset + number * number),
                }
                let size = || worker.len();
                format!("{} of {}", worker.index(), size())
            }
        }
    );
    let out = both!(squares(squares::boss(), (0..3).map(|_| squares::worker())));
    assert_eq!(out.boss, [11, 14, 19]);
    assert_eq!(out.worker, ["0 of 3", "1 of 3", "2 of 3"]);
    assert!(squares::CHOREOGRAPHY.starts_with("// Shown with 2 members in `worker`."));
    assert!(squares::DIAGRAM.contains("title Shown with 2 members in worker"));
}

#[tokio::test]
async fn all_to_all_is_with_the_others() {
    chorex::network!(
        mod ranged {
            #[replicas(1..=5)]
            async fn node(own: u8) -> (Vec<u8>, Vec<usize>) {
                node.broadcast(own);
                let heard = node.gather::<u8>();
                node.scatter((1..node.len()).map(|place| 10 * node.index() + place));
                (heard, node.gather::<usize>())
            }
        }
    );
    chorex::network!(
        mod fixed {
            #[replicas(3)]
            async fn node(own: u8) -> [u8; 2] {
                node.scatter([own, own + 1]);
                node.gather::<u8>()
            }
        }
    );
    let out = both!(ranged([7, 8, 9].map(ranged::node)));
    assert_eq!(out.node[1], (vec![7, 9], vec![1, 22]));
    assert_eq!(both!(ranged([ranged::node(7)])).node, [(vec![], vec![])]);
    assert_eq!(both!(fixed([10, 20, 30].map(fixed::node))).node, [[20, 30], [10, 31], [11, 21]]);
}

#[tokio::test]
async fn two_ranges_are_checked_in_each_combination() {
    chorex::network!(
        mod shuffle {
            #[replicas(1..=3)]
            async fn mapper() {
                for part in 0..reducer.len() {
                    reducer[part].send(mapper.index() + part);
                }
            }

            #[replicas(2..4)]
            async fn reducer() -> usize {
                mapper.gather::<usize>().iter().sum()
            }
        }
    );
    for (mappers, reducers, sums) in [(1, 2, vec![0, 1]), (3, 2, vec![3, 6]), (2, 3, vec![1, 3, 5])]
    {
        let out = both!(shuffle(
            (0..mappers).map(|_| shuffle::mapper()),
            (0..reducers).map(|_| shuffle::reducer())
        ));
        assert_eq!(out.reducer, sums);
    }
}

#[tokio::test]
async fn a_followed_value_may_differ_from_size_to_size() {
    chorex::network!(
        mod rounds {
            async fn boss() {
                worker.broadcast(worker.len());
                for _ in 0..worker.len() {
                    worker.gather::<()>();
                }
            }

            #[replicas(1..=3)]
            async fn worker() -> usize {
                let told: usize = boss.recv();
                let mut left = told;
                while left > 0 {
                    boss.send(());
                    left -= 1;
                }
                told
            }
        }
    );
    for size in 1..=3 {
        let out = both!(rounds(rounds::boss(), (0..size).map(|_| rounds::worker())));
        assert_eq!(out.worker, vec![size; size]);
    }
}

#[tokio::test]
async fn a_lone_member_with_a_monitor_talks_to_nobody() {
    chorex::network!(
        mod lone {
            #[replicas(1..=2)]
            async fn node() -> usize {
                let (mut is_sending, mut heard) = (true, 0);
                loop {
                    if is_sending {
                        node.broadcast(());
                        is_sending = false;
                    } else {
                        heard += node.gather::<()>().len();
                        return heard;
                    }
                }
            }
        }
    );
    assert_eq!(both!(lone([lone::node()])).node, [0]);
    assert_eq!(both!(lone([lone::node(), lone::node()])).node, [1, 1]);
}

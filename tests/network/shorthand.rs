//! Everyday forms that stand for longer ones.

use std::time::Duration;

use crate::both;

#[tokio::test]
async fn a_let_takes_the_only_label_that_can_come() {
    chorex::network!(
        mod only {
            enum Step {
                One(u32),
                Two { left: u32, right: u32 },
            }

            async fn p() {
                q.select(Start);
                q.select(Step::One(1));
                q.select(Step::Two { left: 20, right: 300 });
            }

            async fn q() -> u32 {
                let Start = p.offer();
                let Step::One(mut sum) = p.offer();
                let Step::Two { left, right } = p.offer();
                sum += left + right;
                sum
            }
        }
    );
    assert_eq!(both!(only(only::p(), only::q())).q, 321);
}

#[tokio::test]
async fn an_arm_of_a_race_may_match_on_a_label_or_a_member() {
    chorex::network!(
        mod spread {
            enum Request {
                Add(u32),
                Double,
            }

            async fn server() -> u32 {
                let mut total = 0;
                loop {
                    tokio::select! {
                        next = client.next() => match next {
                            Some(caller) => tokio::select! {
                                request = caller.offer() => {
                                    match request {
                                        Request::Add(amount) if amount > 100 => {}
                                        Request::Add(request) => total += request,
                                        Request::Double => total *= 2,
                                    }
                                }
                                _ = caller.ended() => {}
                            },
                            None => break total,
                        },
                        () = tokio::time::sleep(Duration::from_secs(60)) => {}
                    }
                }
            }

            #[replicas(1..)]
            #[may_fail]
            async fn client() {
                server.select(Request::Add(4));
                server.select(Request::Add(500));
                server.select(Request::Double);
            }
        }
    );
    assert_eq!(spread::run(spread::server(), [spread::client()]).await.unwrap().server, 8);
}

#[tokio::test]
async fn members_are_picked_by_a_filter_or_by_a_tuple_that_a_branch_gives() {
    chorex::network!(
        mod picked {
            #[replicas(3)]
            async fn node() -> Vec<usize> {
                let me = node.index();
                for other in (0..node.len()).filter(|&other| other != me) {
                    node[other].send(me);
                }
                let (left, right) = ((me + 2) % 3, (me + 1) % 3);
                let (low, high) = if left < right { (left, right) } else { (right, left) };
                let first: usize = node[low].recv();
                let second: usize = node[high].recv();
                vec![first, second]
            }
        }
    );
    let heard = both!(picked(std::array::from_fn(|_| picked::node()))).node;
    assert_eq!(heard, [[1, 2], [0, 2], [0, 1]]);
}

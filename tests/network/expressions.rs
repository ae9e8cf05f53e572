//! Communications run where Rust would evaluate them.

use crate::both;

#[tokio::test]
async fn operands_run_in_the_order_of_rust() {
    chorex::network!(
        mod order {
            #[derive(Debug, PartialEq, Eq, Clone)]
            pub struct Pair {
                pub left: usize,
                pub right: usize,
            }

            async fn counter() {
                for number in 1..=18 {
                    user.send::<usize>(number);
                }
            }

            async fn user() -> (Vec<usize>, Pair) {
                let mut seen = Vec::from([counter.recv(), counter.recv()]);
                seen.push(10 * counter.recv() - counter.recv());
                let pair = Pair { right: counter.recv(), left: counter.recv() };
                let mut slots = [0; 20];
                // The right side of an assignment runs first.
                slots[counter.recv()] = counter.recv();
                slots[8] += counter.recv();
                seen.push(slots[8]);
                seen.push(counter.recv().abs_diff(2 * counter.recv()));
                seen.extend([counter.recv(); 2]);
                seen.extend(counter.recv()..=counter.recv());
                let (first, second) = (&counter.recv(), -(counter.recv() as i64));
                seen.extend([*first, second.unsigned_abs() as usize]);
                seen.push(usize::pow(counter.recv(), (counter.recv() - 16) as u32));
                (seen, pair)
            }
        }
    );
    let (seen, pair) = both!(order(order::counter(), order::user())).user;
    assert_eq!(seen, [1, 2, 26, 16, 12, 12, 12, 13, 14, 15, 16, 289]);
    assert_eq!(pair, order::Pair { left: 6, right: 5 });
}

#[tokio::test]
async fn an_argument_may_use_the_same_link() {
    chorex::network!(
        mod nested {
            async fn p() {
                q.send({
                    q.send(1);
                    q.recv::<u32>() + 1
                });
            }

            async fn q() -> u32 {
                p.send(p.recv::<u32>() * 10);
                p.recv::<u32>()
            }
        }
    );
    assert_eq!(both!(nested(nested::p(), nested::q())).q, 11);
}

#[tokio::test]
async fn short_circuits_skip_their_communications() {
    chorex::network!(
        mod lazy {
            async fn asker(first: bool, second: bool) -> (bool, bool) {
                let any = first || {
                    oracle.select(Ask);
                    oracle.recv::<bool>()
                };
                let mut all = false;
                if second && {
                    oracle.select(Ask);
                    oracle.recv::<bool>()
                } {
                    all = true;
                }
                oracle.select(Bye);
                (any, all)
            }

            async fn oracle() -> u32 {
                let mut asked = 0;
                loop {
                    match asker.offer() {
                        Ask => asker.send(true),
                        Bye => return asked,
                    }
                    asked += 1;
                }
            }
        }
    );
    for (first, second, asked) in
        [(true, false, 0), (false, false, 1), (true, true, 1), (false, true, 2)]
    {
        let out = both!(lazy(lazy::asker(first, second), lazy::oracle()));
        assert_eq!((out.asker, out.oracle), ((true, second), asked));
    }
}

#[tokio::test]
async fn a_guard_communicates_only_when_its_pattern_matches() {
    chorex::network!(
        mod guarded {
            async fn p(input: Option<u32>) -> &'static str {
                let verdict = match input {
                    Some(number)
                        if {
                            q.select(Judge);
                            q.send(number);
                            q.recv::<bool>()
                        } =>
                    {
                        "even"
                    }
                    Some(_) => "odd",
                    None => "nothing",
                };
                q.select(Done);
                verdict
            }

            async fn q() -> u32 {
                match p.offer() {
                    Judge => p.send(p.recv::<u32>().is_multiple_of(2)),
                    Done => return 0,
                }
                match p.offer() {
                    Done => 1,
                }
            }
        }
    );
    for (input, expected) in [(Some(4), ("even", 1)), (Some(3), ("odd", 1)), (None, ("nothing", 0))]
    {
        let out = both!(guarded(guarded::p(input), guarded::q()));
        assert_eq!((out.p, out.q), expected);
    }
}

#[tokio::test]
async fn local_code_is_left_alone() {
    chorex::network!(
        mod local {
            async fn p() {
                async fn parsed(text: &str) -> Result<u32, std::num::ParseIntError> {
                    Ok(text.parse::<u32>()? + 1)
                }
                let (tx, mut rx) = tokio::sync::mpsc::channel(4);
                tx.send(parsed("x").await.unwrap_or(5)).await?;
                drop(tx);
                let mut total = 0;
                loop {
                    tokio::select! {
                        item = rx.recv() => match item {
                            Some(item) => total += item,
                            None => break,
                        },
                        () = std::future::pending() => {}
                    }
                }
                let doubled = async { total * 2 }.await;
                let clamp = |value: u32| {
                    if value > 100 {
                        return 100;
                    }
                    value
                };
                q.send(clamp(doubled) + const { 1 + 1 });
            }

            async fn q() -> u32 {
                p.recv::<u32>()
            }
        }
    );
    assert_eq!(both!(local(local::p(), local::q())).q, 12);
}

#[tokio::test]
async fn the_arguments_of_formatting_macros_may_communicate() {
    chorex::network!(
        mod shown {
            async fn p() {
                for number in 1..=6 {
                    q.send::<usize>(number);
                }
            }

            async fn q(name: String) -> String {
                for _ in 0..2 {
                    println!("{name}: {}", p.recv());
                }
                assert_eq!(p.recv(), 3, "from {name}");
                format!("{0} {last} {2:1$}", name, p.recv(), p.recv(), last = p.recv()) + &name
            }
        }
    );
    assert_eq!(both!(shown(shown::p(), shown::q("q".into()))).q, "q 6    5q");
}

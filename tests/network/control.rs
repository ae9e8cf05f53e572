//! Conditionals, loops and jumps.

use crate::both;

#[tokio::test]
async fn labelled_breaks_carry_values_out_of_loops_and_blocks() {
    chorex::network!(
        mod search {
            async fn seeker(rows: Vec<Vec<u32>>) -> Option<u32> {
                let found = 'search: {
                    'rows: for row in rows {
                        for cell in row {
                            if cell == 0 {
                                continue 'rows;
                            }
                            judge.select(Try);
                            judge.send(cell);
                            if judge.recv::<bool>() {
                                break 'search Some(cell);
                            }
                        }
                    }
                    None
                };
                judge.select(Enough);
                found
            }

            async fn judge() -> Vec<u32> {
                let mut tried = Vec::new();
                'serve: loop {
                    match seeker.offer() {
                        Try => tried.push(seeker.recv::<u32>()),
                        Enough => break 'serve tried,
                    }
                    seeker.send(tried.last() > Some(&6));
                }
            }
        }
    );
    let out = both!(search(search::seeker(vec![vec![1, 0, 9], vec![2, 7, 8]]), search::judge()));
    assert_eq!((out.seeker, out.judge), (Some(7), vec![1, 2, 7]));
    assert_eq!(both!(search(search::seeker(vec![vec![3]]), search::judge())).seeker, None);
}

#[tokio::test]
async fn every_kind_of_test_is_a_conditional() {
    chorex::network!(
        mod tests {
            async fn p(mut stack: Vec<Option<i32>>) -> u32 {
                let mut skipped = 0;
                while let Some(entry) = stack.pop() {
                    let Some(number) = entry else {
                        skipped += 1;
                        continue;
                    };
                    if let Ok(small) = u8::try_from(number)
                        && small > 0
                    {
                        q.select(Small);
                        q.send(small);
                    } else if number < 0 {
                        q.select(Abort);
                        return skipped;
                    }
                }
                q.select(End);
                skipped
            }

            async fn q() -> Result<u8, u8> {
                let mut sum = 0;
                loop {
                    match p.offer() {
                        Small => sum += p.recv::<u8>(),
                        Abort => return Err(sum),
                        End => return Ok(sum),
                    }
                }
            }
        }
    );
    let out = both!(tests(tests::p(vec![Some(2), None, Some(999), Some(3)]), tests::q()));
    assert_eq!((out.p, out.q), (1, Ok(5)));
    assert_eq!(both!(tests(tests::p(vec![Some(2), Some(-1), Some(3)]), tests::q())).q, Err(3));
}

#[tokio::test]
async fn two_processes_count_together() {
    chorex::network!(
        mod counted {
            const ROUNDS: u32 = 3;

            async fn p() {
                for round in (0..ROUNDS).rev() {
                    for step in 0..=round {
                        q.send(10 * round + step);
                    }
                }
            }

            async fn q() -> Vec<u32> {
                let mut all = Vec::new();
                for turn in 0..12 {
                    if turn % 2 == 1 {
                        all.push(p.recv::<u32>());
                    }
                }
                all
            }
        }
    );
    assert_eq!(both!(counted(counted::p(), counted::q())).q, [20, 21, 22, 10, 11, 0]);
}

#[tokio::test]
async fn a_branch_that_fails_needs_no_communication() {
    chorex::network!(
        mod strict {
            async fn p(code: u8) {
                match code {
                    0 => q.send("zero"),
                    1 => Err("one is not allowed")?,
                    _ => panic!("no such code"),
                }
            }

            async fn q() -> &'static str {
                p.recv::<&str>()
            }
        }
    );
    assert_eq!(both!(strict(strict::p(0), strict::q())).q, "zero");
    let refused = strict::run(strict::p(1), strict::q()).await.unwrap_err();
    assert_eq!(refused.to_string(), "process `p` failed: one is not allowed");
}

#[tokio::test]
async fn a_link_holds_as_much_as_the_check_asks_for() {
    chorex::network!(
        #[chorex(max_in_flight = 300)]
        mod deep {
            async fn p() -> u64 {
                for number in 0..300 {
                    q.send::<u64>(number);
                }
                r.send(());
                q.recv::<u64>()
            }

            async fn q() {
                r.recv::<()>();
                let mut sum = 0;
                for _ in 0..300 {
                    sum += p.recv();
                }
                p.send(sum);
            }

            async fn r() {
                p.recv::<()>();
                q.send(());
            }
        }
    );
    assert_eq!(both!(deep(deep::p(), deep::q(), deep::r())).p, 299 * 150);
}

#[tokio::test]
async fn nested_branches_that_all_fail_are_a_failure() {
    chorex::network!(
        mod nested {
            async fn p(code: u8) {
                if code == 0 {
                    q.send(1);
                } else if code == 1 {
                    panic!("one");
                } else {
                    match code {
                        2 => Err("two")?,
                        _ => unreachable!(),
                    }
                }
            }

            async fn q() -> u8 {
                p.recv::<u8>()
            }
        }
    );
    assert_eq!(both!(nested(nested::p(0), nested::q())).q, 1);
    assert_eq!(nested::run(nested::p(2), nested::q()).await.unwrap_err().process(), Some("p"));
}

#[tokio::test]
#[allow(while_true)]
async fn a_loop_that_plainly_never_stops_is_endless() {
    chorex::network!(
        mod endless {
            async fn p() {
                for number in 0.. {
                    q.send(number);
                    match q.offer() {
                        More => {}
                        Enough => break,
                    }
                }
            }

            async fn q() -> u32 {
                let mut sum = 0;
                while true {
                    sum += p.recv::<u32>();
                    if sum > 5 {
                        p.select(Enough);
                        break;
                    }
                    p.select(More);
                }
                sum
            }
        }
    );
    assert_eq!(both!(endless(endless::p(), endless::q())).q, 6);
}

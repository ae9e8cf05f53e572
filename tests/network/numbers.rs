//! Numbers that the macro works out: they are the ones that Rust computes.

use crate::both;

#[tokio::test]
async fn arithmetic_has_the_width_of_its_type() {
    chorex::network!(
        mod bits {
            const PATTERN: u8 = 0b1010_0110;

            async fn p() {
                for i in 0..8 {
                    if (PATTERN << i) >> 7 == 1 {
                        q.send(i);
                    }
                    if (i as u8).wrapping_sub(2) > 250 || !(i as u8) == 248 {
                        q.send(100 + i);
                    }
                }
            }

            async fn q() -> Vec<u32> {
                let mut seen = Vec::new();
                for _ in 0..7 {
                    seen.push(p.recv::<u32>());
                }
                seen
            }
        }
    );
    assert_eq!(both!(bits(bits::p(), bits::q())).q, [0, 100, 101, 2, 5, 6, 107]);
}

#[tokio::test]
async fn constants_come_in_any_order_and_from_blocks() {
    chorex::network!(
        mod rows {
            const TOTAL: usize = ROWS * 2;
            const ROWS: usize = if WIDE { 3 } else { 1 };
            const WIDE: bool = true;

            async fn p() {
                let half = TOTAL / 2;
                for _ in 0..half * 2 {
                    q.send(1);
                }
            }

            async fn q() -> u32 {
                const OWN: usize = ROWS + 3;
                let mut sum = 0;
                for _ in 0..OWN {
                    sum += p.recv::<u32>();
                }
                sum
            }
        }
    );
    assert_eq!(both!(rows(rows::p(), rows::q())).q, 6);
}

#[tokio::test]
async fn methods_conditionals_and_adaptors_give_indices() {
    chorex::network!(
        mod pairs {
            async fn boss() -> Vec<usize> {
                let mut seen = Vec::new();
                for i in (0..worker.len()).step_by(2).rev() {
                    seen.push(worker[i].recv::<usize>());
                }
                for i in (0..worker.len()).skip(1).take(2) {
                    worker[std::cmp::max(i, 2).min(i.saturating_sub(0))].send([0; worker.len()]);
                }
                seen
            }

            #[replicas(6)]
            async fn worker() {
                let me = worker.index();
                let partner = if me.is_multiple_of(2) { me + 1 } else { me - 1 };
                match me % 2 {
                    0 => boss.send(worker[partner].recv::<usize>()),
                    _ => worker[partner].send(me),
                }
                if matches!(me, 1 | 2) {
                    let all: [u8; worker.len()] = boss.recv();
                    assert_eq!(all.len(), 6);
                }
            }
        }
    );
    let outputs = both!(pairs(pairs::boss(), std::array::from_fn(|_| pairs::worker())));
    assert_eq!(outputs.boss, [5, 3, 1]);
}

#[tokio::test]
async fn a_shift_with_an_inferred_type_counts_rounds() {
    chorex::network!(
        mod doubling {
            async fn p() {
                for round in 7..9 {
                    for _ in 0..1 << round {
                        q.send(());
                    }
                }
            }

            async fn q() -> u32 {
                let mut count = 0;
                for _ in 0..384 {
                    p.recv::<()>();
                    count += 1;
                }
                count
            }
        }
    );
    assert_eq!(both!(doubling(doubling::p(), doubling::q())).q, 384);
}

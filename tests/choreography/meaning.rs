//! A choreography means what it does when it is read from top to bottom.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::both;

#[tokio::test]
async fn equal_steps_keep_their_own_types() {
    chorex::choreography! {
        mod widths {
            async fn p(small: bool);
            async fn q() -> u64;
            if p.small {
                q.{ let mut all = Vec::new(); }
                p -> q [Byte];
                q.{ all.push(200_u8); }
                return q.(all[0].into());
            } else {
                q.{ let mut all = Vec::new(); }
                p -> q [Wide];
                q.{ all.extend([200, 0]); }
                return q.((all[0] << 4) as u64);
            }
        }
    }
    assert_eq!(both!(widths(widths::p(true), widths::q())).q, 200);
    assert_eq!(both!(widths(widths::p(false), widths::q())).q, 3200);
}

#[tokio::test]
async fn equal_steps_keep_their_own_statics() {
    chorex::choreography! {
        mod counts {
            async fn p(left: bool);
            async fn q() -> u32;
            if p.left {
                return q.({
                    static RUNS: AtomicU32 = AtomicU32::new(0);
                    RUNS.fetch_add(1, Ordering::Relaxed)
                });
            } else {
                return q.({
                    static RUNS: AtomicU32 = AtomicU32::new(0);
                    RUNS.fetch_add(1, Ordering::Relaxed)
                });
            }
        }
    }
    for (left, runs) in [(true, 0), (true, 1), (false, 0)] {
        assert_eq!(counts::run(counts::p(left), counts::q()).await.unwrap().q, runs);
    }
}

#[tokio::test]
async fn equal_names_from_different_macros_stay_apart() {
    macro_rules! choreography_with {
        ($outer:ident) => {
            chorex::choreography! {
                mod apart {
                    async fn p(left: bool);
                    async fn q() -> u8;
                    q.{ let $outer: u8 = 1; let x: u8 = 2; }
                    if p.left { return q.$outer; } else { return q.x; }
                }
            }
        };
    }
    choreography_with!(x);
    assert_eq!(both!(apart(apart::p(true), apart::q())).q, 1);
    assert_eq!(both!(apart(apart::p(false), apart::q())).q, 2);
}

#[tokio::test]
async fn a_branch_that_fails_owes_no_result() {
    chorex::choreography! {
        mod checked {
            async fn p(size: u32) -> u32;
            async fn q();
            match p.size {
                0 => p.{ Err("empty")?; },
                1 => p.{ anyhow::bail!("small") },
                _ => {
                    q.7 -> p.x: u32;
                    return p.x;
                }
            }
        }
    }
    let run = |size| checked::run(checked::p(size), checked::q());
    assert_eq!(run(2).await.unwrap().p, 7);
    assert_eq!(run(0).await.unwrap_err().to_string(), "process `p` failed: empty");
    assert_eq!(run(1).await.unwrap_err().to_string(), "process `p` failed: small");
}

#[tokio::test]
async fn a_loop_counts_with_any_known_range() {
    chorex::choreography! {
        mod stepping {
            const END: u32 = STEP * 3;
            const STEP: u32 = 2;
            async fn p();
            async fn q() -> u32;
            q.{ let mut sum = 0; }
            for i in (0..END).step_by(2) {
                p.i -> q.x: u32;
                q.{ sum += x; }
            }
            return q.sum;
        }
    }
    assert_eq!(both!(stepping(stepping::p(), stepping::q())).q, 6);
}

//! Variables, items and temporaries last as long as they would in plain Rust.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::both;

type Lock = Arc<tokio::sync::Mutex<()>>;

#[tokio::test(start_paused = true)]
async fn a_guard_ends_with_its_block_though_a_label_comes_next() {
    chorex::choreography! {
        mod guarded {
            async fn p(flag: bool);
            async fn q(lock: Lock) -> u8;
            async fn r(lock: Lock);

            if p.flag {
                q.{ let _guard = lock.lock().await; }
                q.1 -> r._x: u8;
            }
            r.{ drop(lock.lock().await); }
            r -> q [Go];
            loop {
                q.{ let _guard = lock.lock().await; }
                q.2 -> r._x: u8;
                if p.flag {
                    break;
                }
            }
            r.{ drop(lock.lock().await); }
            r -> q [Stop];
            return q.7;
        }
    }
    let lock = Lock::default();
    let run = guarded::run(guarded::p(true), guarded::q(lock.clone()), guarded::r(lock));
    assert_eq!(run.deadline(Duration::from_secs(1)).await.unwrap().q, 7);
}

#[tokio::test]
async fn the_temporaries_of_an_arrow_end_before_it_waits() {
    chorex::choreography! {
        mod counter {
            async fn p(count: Arc<Mutex<u32>>);
            async fn q() -> u32;

            p.(*count.lock().unwrap()) -> q.seen: u32;
            return q.seen;
        }
    }
    assert_eq!(both!(counter(counter::p(Arc::new(Mutex::new(5))), counter::q())).q, 5);
}

#[tokio::test]
async fn an_item_of_a_later_block_is_not_seen_earlier() {
    chorex::choreography! {
        mod items {
            async fn p() -> (u8, u8);

            fn number() -> u8 {
                1
            }

            p.{ let outer = number(); }
            {
                p.{ fn number() -> u8 { 2 } }
                return p.(outer, number());
            }
        }
    }
    assert_eq!(both!(items(items::p())).p, (1, 2));
}

#[tokio::test]
async fn names_are_not_mistaken_for_variables_elsewhere() {
    chorex::choreography! {
        mod names {
            async fn p(number: u8) -> bool;
            async fn q() -> Option<u8>;

            fn double(number: u8) -> u8 {
                2 * number
            }

            p.{ let double = matches!(number, 4); }
            p.number -> q.number;
            return p.double, q.(number.checked_add(0).map(double));
        }
    }
    let out = both!(names(names::p(4), names::q()));
    assert_eq!((out.p, out.q), (true, Some(8)));
}

#[tokio::test]
#[deny(unused_variables)]
async fn a_counter_that_one_process_reads_is_used() {
    chorex::choreography! {
        mod counted {
            async fn p();
            async fn q() -> u32;

            q.{ let mut sum = 0; }
            for round in 0..4 {
                p.round -> q.heard: u32;
                q.{ sum += heard; }
            }
            return q.sum;
        }
    }
    assert_eq!(both!(counted(counted::p(), counted::q())).q, 6);
}

//! Families whose size is chosen when the run starts.

use std::iter::{repeat_n, repeat_with};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use chorex::ErrorKind;

use crate::ways::{Way, in_every_way, run};

in_every_way!(
    each_combination_of_sizes_has_its_own_links,
    a_size_outside_the_range_starts_nothing,
    members_talk_to_all_the_others,
    a_family_may_be_large,
    a_wrong_length_or_index_is_a_panic_that_names_the_family,
);

chorex::network!(
    mod last_to_first {
        #[replicas(1..=3)]
        async fn left(started: Arc<AtomicUsize>) {
            started.fetch_add(1, SeqCst);
            if left.index() + 1 == left.len() {
                right[right.len() - 1].send(left.index());
            }
        }

        #[replicas(2..=5)]
        async fn right() -> Option<usize> {
            if right.index() + 1 == right.len() {
                return Some(left[left.len() - 1].recv::<usize>());
            }
            None
        }
    }
);

async fn each_combination_of_sizes_has_its_own_links(way: Way) {
    use last_to_first::{left, right};
    for (lefts, rights) in (1..=3).flat_map(|lefts| (2..=5).map(move |rights| (lefts, rights))) {
        let senders = repeat_n(Arc::default(), lefts).map(left);
        let outputs = run!(way, last_to_first(senders, repeat_with(right).take(rights))).unwrap();
        assert_eq!(outputs.left.len(), lefts);
        assert!(outputs.right.into_iter().eq(repeat_n(None, rights - 1).chain([Some(lefts - 1)])));
    }
}

async fn a_size_outside_the_range_starts_nothing(way: Way) {
    use last_to_first::{left, right};
    let started = Arc::new(AtomicUsize::new(0));
    for (size, given) in [(0, "0"), (1, "1"), (6, "more than 5"), (usize::MAX, "more than 5")] {
        // The filter hides the length.
        let receivers = (0..size).filter(|_| true).map(|_| right());
        let error = run!(way, last_to_first([left(started.clone())], receivers)).unwrap_err();
        assert_eq!((error.kind(), error.process()), (ErrorKind::Config, Some("right")));
        let expected = format!("the size of family `right` must be from 2 to 5, and is {given}");
        assert_eq!(error.to_string(), expected);
    }
    assert_eq!(started.load(SeqCst), 0);

    let error = run!(way, shards(shards::router(0, 0), (0..0).map(|_| shards::shard())));
    let expected = "the size of family `shard` must be at least 1, and is 0";
    assert_eq!(error.unwrap_err().to_string(), expected);
    let error = run!(way, shards(shards::router(0, 0), repeat_with(shards::shard)));
    assert!(error.unwrap_err().to_string().ends_with("and is more than 10000000"));
}

chorex::network!(
    mod exchange {
        #[replicas(1..=4)]
        async fn node() -> Vec<(usize, usize)> {
            let others = (0..node.len()).filter(|&other| other != node.index());
            node.scatter(others.map(|other| (node.index(), other)).collect::<Vec<_>>());
            node.gather::<(usize, usize)>()
        }
    }
);

async fn members_talk_to_all_the_others(way: Way) {
    for size in 1..=4 {
        let outputs = run!(way, exchange(repeat_with(exchange::node).take(size))).unwrap();
        for (to, got) in outputs.node.into_iter().enumerate() {
            assert!(
                got.into_iter().eq((0..size).filter(|&from| from != to).map(|from| (from, to)))
            );
        }
    }
}

chorex::network!(
    mod squares {
        async fn boss() -> Vec<usize> {
            worker.broadcast(2);
            worker.gather::<usize>()
        }

        #[replicas(1..)]
        async fn worker(base: usize) {
            let exponent: u32 = boss.recv();
            boss.send(base.pow(exponent));
        }
    }
);

async fn a_family_may_be_large(way: Way) {
    for size in [1, 5_000] {
        let outputs = run!(way, squares(squares::boss(), (0..size).map(squares::worker))).unwrap();
        assert!(outputs.boss.into_iter().eq((0..size).map(|base| base * base)));
    }
}

chorex::network!(
    mod shards {
        async fn router(values: usize, key: usize) {
            shard.scatter(vec![0; values]);
            let owner = shard.get(key);
            owner.select(Ping);
            shard.select(Stop);
        }

        #[replicas(1..)]
        async fn shard() {
            router.recv::<u8>();
            loop {
                match router.offer() {
                    Ping => {}
                    Stop => return,
                }
            }
        }
    }
);

async fn a_wrong_length_or_index_is_a_panic_that_names_the_family(way: Way) {
    let three = || repeat_with(shards::shard).take(3);
    run!(way, shards(shards::router(3, 2), three())).unwrap();
    let error = run!(way, shards(shards::router(2, 0), three())).unwrap_err().to_string();
    assert!(error.contains("`shard.scatter` at ") && error.contains("needs 3 values"), "{error}");
    let error = run!(way, shards(shards::router(3, 3), three())).unwrap_err().to_string();
    assert!(error.ends_with("`shard.get(3)` is out of range: the size is 3"), "{error}");
}

//! The size of a family comes from the deployment.

use chorex::ErrorKind;
use chorex::transport::Streams;
use futures_util::future::try_join_all;

use crate::networks::HASTY;
use crate::setup::{Medium, Setup, assert_blames, assert_says};

crate::on_every_medium!(one_program_runs_at_each_size, peers_that_disagree_refuse_each_other);

chorex::network!(
    mod sum {
        async fn boss() -> Vec<usize> {
            worker.broadcast(100_usize);
            worker.gather::<usize>()
        }

        #[replicas(2..=4)]
        async fn worker() {
            boss.send(boss.recv::<usize>() + 10 * worker.len() + worker.index());
        }
    }
);

const NAMES: &[&str] = &["boss", "worker[0]", "worker[1]", "worker[2]", "worker[3]"];

async fn one_program_runs_at_each_size(medium: Medium) {
    for size in 2..=4 {
        let setup = Setup::new(medium, &NAMES[..=size]).await;
        let workers = try_join_all((0..size).map(|member| {
            let worker = sum::worker().member(member).replicas("worker", size);
            worker.run_on(setup.end(NAMES[1 + member]))
        }));
        let boss = sum::boss().replicas("worker", size).run_on(setup.end("boss"));
        let (answers, _) = tokio::try_join!(boss, workers).unwrap();
        assert_eq!(answers, Vec::from_iter((0..size).map(|member| 100 + 10 * size + member)));
    }
}

async fn peers_that_disagree_refuse_each_other(medium: Medium) {
    let setup = Setup::new(medium, NAMES).await;
    let (boss, worker) = tokio::join!(
        sum::boss().replicas("worker", 2).run_on(setup.end("boss")),
        sum::worker().member(0).replicas("worker", 3).run_on(setup.end("worker[0]")),
    );
    assert_eq!(
        assert_blames(boss, ErrorKind::Mismatch, "worker[0]"),
        "process `worker[0]` is set up for 3 replicas of `worker`, but `boss` for 2"
    );
    assert_blames(worker, ErrorKind::Mismatch, "boss");

    let extra = sum::worker().member(2).replicas("worker", 3).limits(HASTY);
    let extra = extra.run_on(setup.end("worker[2]")).await;
    let error = assert_blames(extra, ErrorKind::Unreachable, "boss");
    assert_says(&error, "check that it is also set up for 3 replicas of `worker`");
}

#[tokio::test]
async fn the_list_of_addresses_gives_the_size() {
    let setup = Setup::new(Medium::Tcp, &NAMES[..4]).await;
    let worker = |member| sum::worker().member(member).run_on(setup.end(NAMES[1 + member]));
    let boss = sum::boss().run_on(setup.end("boss"));
    let (answers, _) = tokio::try_join!(boss, try_join_all((0..3).map(worker))).unwrap();
    assert_eq!(answers, [130, 131, 132]);
}

#[tokio::test]
async fn a_bad_size_is_refused_before_any_connection() {
    for (process, text) in [
        (sum::worker().member(0), "the size of `worker` is not known: list an address for each"),
        (sum::worker().member(0).replicas("worker", 5), "`worker`"),
        (sum::worker().member(0).replicas("worker", 1), "`worker`"),
        (sum::worker().member(0).replicas("worker", usize::MAX), "`worker`"),
        (sum::worker().member(3).replicas("worker", 3), "family of 3, numbered from 0"),
        (sum::worker().member(0).replicas("wroker", 2), "`sum` has no such family"),
    ] {
        let error = process.run_on(Streams::new()).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Config, "{error}");
        assert_says(&error.to_string(), text);
    }
}

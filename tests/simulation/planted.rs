//! Mistakes that the check accepts, since no run sticks, and that a run with no delay or failure
//! does not show. Each network has a flag that mends it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chorex::simulation::{FailedSeed, Simulation};
use tokio::time::timeout;

/// The first seed that finds the mistake. Neither a plain run nor the mended network may fail.
fn find(simulation: Simulation, test: impl AsyncFn(bool)) -> FailedSeed {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().build().unwrap().block_on(test(false));
    simulation.run(async || test(true).await);
    let failed = simulation.try_run(async || test(false).await).unwrap_err();
    println!("found by seed {}", failed.seed());
    failed
}

chorex::network!(
    mod pool {
        /// Unless it `is_mended`, it sends idle workers home while a job could still come back.
        async fn boss(mut jobs: Vec<u32>, is_mended: bool) -> u32 {
            let (mut in_hand, mut total) = (BTreeMap::new(), 0);
            while let Some(member) = worker.next() {
                let last_job = in_hand.remove(&member.index());
                tokio::select! {
                    result = member.recv::<u32>() => total += result,
                    _ = member.ended() => {
                        jobs.extend(last_job);
                        continue;
                    }
                }
                match jobs.pop() {
                    None if in_hand.is_empty() || !is_mended => member.select(None),
                    // A job of 0 only keeps the worker there.
                    job => {
                        in_hand.extend(job.map(|job| (member.index(), job)));
                        member.select(Some(job.unwrap_or(0)));
                    }
                }
            }
            total
        }

        #[replicas(1..)]
        #[may_fail]
        async fn worker() {
            boss.send(0);
            while let Some(job) = boss.offer::<Option<u32>>() {
                boss.send(job);
            }
        }
    }
);

#[test]
fn a_lost_job_is_found() {
    let failed = find(Simulation::new().max_failures(1), async |is_mended| {
        let boss = pool::boss(vec![1, 2, 4, 8], is_mended);
        let outputs = pool::run(boss, [pool::worker(), pool::worker()]).await.unwrap();
        assert_eq!(outputs.boss, 15, "a job was lost");
    });
    assert!(failed.cause().contains("a job was lost"), "{failed}");
    assert!(failed.text().contains("failed: the simulation"), "{failed}");
}

chorex::network!(
    mod prices {
        /// Unless it `is_mended`, it takes whichever answer comes next.
        async fn client(is_mended: bool) -> Vec<(u32, u32)> {
            let mut prices = Vec::new();
            for item in 1..=2 {
                server.send(item);
                while let Ok(answer) = timeout(Duration::from_secs(1), server.recv()).await {
                    let (answered, price): (u32, u32) = answer;
                    if answered == item || !is_mended {
                        prices.push((item, price));
                        break;
                    }
                }
            }
            server.close();
            prices
        }

        #[service]
        async fn server() {
            loop {
                let item: u32 = client.recv();
                client.send::<(u32, u32)>((item, 10 * item));
            }
        }
    }
);

#[test]
fn a_stale_reply_is_found() {
    let failed = find(Simulation::new(), async |is_mended| {
        let outputs = prices::run(prices::client(is_mended), prices::server()).await.unwrap();
        assert!(outputs.client.iter().all(|&(item, price)| price == 10 * item), "a stale reply");
    });
    let (_, later) = failed.text().split_once("client times out").unwrap();
    assert!(later.contains("client receives (1, 10) from server"), "{failed}");
}

/// What each account did, even if it failed later.
type Ledger = Arc<Mutex<Vec<bool>>>;

chorex::network!(
    mod commit {
        /// Unless it `is_mended`, it tells a voter that is late to abort, and then forgets that.
        async fn coordinator(is_mended: bool) {
            let mut is_unanimous = true;
            for voter in account.iter() {
                tokio::select! {
                    Prepared = voter.offer() => {}
                    _ = voter.ended() => is_unanimous = false,
                    _ = tokio::time::sleep(Duration::from_millis(200)) => {
                        voter.select(Abort);
                        voter.close();
                        is_unanimous &= !is_mended;
                    }
                }
            }
            if is_unanimous { account.select(Commit) } else { account.select(Abort) }
        }

        #[replicas(2..)]
        #[may_fail]
        async fn account(ledger: Ledger) {
            coordinator.select(Prepared);
            let commits = match coordinator.offer() {
                Commit => true,
                Abort => false,
            };
            ledger.lock().unwrap().push(commits);
            coordinator.close();
        }
    }
);

#[test]
fn a_commit_after_an_abort_is_found() {
    let failed = find(Simulation::new(), async |is_mended| {
        let ledger = Ledger::default();
        let accounts = (0..3).map(|_| commit::account(ledger.clone()));
        commit::run(commit::coordinator(is_mended), accounts).await.unwrap();
        assert!(ledger.lock().unwrap().windows(2).all(|pair| pair[0] == pair[1]), "they differ");
    });
    let (_, later) = failed.text().split_once("coordinator sends Abort").unwrap();
    assert!(later.contains("receives Commit from coordinator"), "{failed}");
}

//! A pool and a server whose members may fail, for the tests that run them across programs.

use std::collections::HashMap;
use std::time::Duration;

use chorex::{Error, Identity};

/// What the boss of a pool has seen.
#[derive(Debug, Default)]
pub struct Ledger {
    /// How often each job was reported done.
    pub counts: Vec<u32>,
    pub failures: Vec<Error>,
    /// How many jobs were taken back from workers that failed.
    pub repeated: usize,
}

chorex::network!(
    pub mod pool {
        #[derive(serde::Serialize, serde::Deserialize)]
        pub enum Order {
            Job(usize),
            Wait,
            Stop,
        }

        /// `may_work` is given a worker that asks for a job, and how many jobs are done.
        async fn boss(count: usize, mut may_work: impl FnMut(usize, usize) -> bool) -> Ledger {
            let mut ledger = Ledger { counts: vec![0; count], ..Ledger::default() };
            let (mut jobs, mut held, mut done) = (Vec::from_iter(0..count), HashMap::new(), 0);
            while let Some(member) = worker.next() {
                tokio::select! {
                    report = member.recv::<Option<usize>>() => {
                        assert_eq!(held.remove(&member.index()), report);
                        if let Some(job) = report {
                            ledger.counts[job] += 1;
                            done += 1;
                        }
                        match jobs.pop_if(|_| may_work(member.index(), done)) {
                            Some(job) => {
                                held.insert(member.index(), job);
                                member.select(Order::Job(job));
                            }
                            None if done == count => member.select(Order::Stop),
                            None => member.select(Order::Wait),
                        }
                    }
                    how = member.ended() => {
                        ledger.failures.extend(how.err());
                        ledger.repeated += usize::from(held.contains_key(&member.index()));
                        jobs.extend(held.remove(&member.index()));
                    }
                }
            }
            ledger
        }

        #[replicas(1..)]
        #[may_fail]
        async fn worker(mut work: impl FnMut(usize) -> Result<(), &'static str>) {
            let mut report: Option<usize> = None;
            loop {
                boss.send(report.take());
                match boss.offer() {
                    Order::Job(job) => {
                        work(job)?;
                        report = Some(job);
                    }
                    Order::Wait => tokio::time::sleep(Duration::from_millis(10)).await,
                    Order::Stop => break,
                }
            }
        }
    }
);

/// What the store of a server has seen of a member.
#[derive(Debug)]
pub enum Seen {
    Added { index: usize, identity: Identity, present: usize },
    Failed(Error),
}

chorex::network!(
    pub mod tally {
        #[derive(serde::Serialize, serde::Deserialize)]
        pub enum Request {
            Add(u64),
            Total,
        }

        async fn store(mut log: impl FnMut(Seen)) -> u64 {
            let mut total = 0;
            while let Some(caller) = client.next() {
                tokio::select! {
                    Request::Add(amount) = caller.offer() => {
                        total += amount;
                        let (index, identity) = (caller.index(), caller.identity());
                        log(Seen::Added { index, identity, present: client.len() });
                    }
                    Request::Total = caller.offer() => caller.send(total),
                    how = caller.ended() => how.unwrap_or_else(|cause| log(Seen::Failed(cause))),
                }
            }
            total
        }

        /// Returns its index and the total.
        #[replicas(open)]
        #[may_fail]
        async fn client(
            amount: u64,
            pause: impl Future<Output = Result<(), &'static str>>,
        ) -> (usize, u64) {
            store.select(Request::Add(amount));
            pause.await?;
            store.select(Request::Total);
            (client.index(), store.recv::<u64>())
        }
    }
);

//! A pool finishes its jobs while half of its workers are killed or frozen.

use std::collections::BTreeSet;
use std::process::ExitCode;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::Limits;

use crate::deployment::{Contact, Deployment, Medium, Role, runtime};
use crate::pool_and_server::pool;

const WORKERS: usize = 8;
const JOBS: usize = 10_000;
const SIGNALS: [&str; 4] = ["KILL", "STOP", "KILL", "STOP"];

pub fn work(member: usize, contact: &Contact) -> ExitCode {
    let worker = pool::worker(|_| Ok(())).member(member).replicas("worker", WORKERS);
    match runtime().block_on(async { worker.run_on(contact.end().await).await }) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print!("{error}");
            ExitCode::FAILURE
        }
    }
}

pub fn counts_each_job_once(medium: Medium, seed: u64) {
    let runtime = runtime();
    let deployment = runtime.block_on(Deployment::new(medium, "boss", "worker"));
    let mut workers = Vec::from_iter((0..WORKERS).map(|at| deployment.start(Role::Worker(at))));

    // Each moment hits the worker that asks next, which is then given a job.
    let mut random = fastrand::Rng::with_seed(seed);
    let mut plan = SIGNALS.map(|signal| (random.usize(..JOBS - 100), signal)).to_vec();
    let (mut have_asked, mut victims) = (BTreeSet::new(), Vec::new());
    let may_work = |member: usize, done: usize| {
        have_asked.insert(member);
        let has_begun = have_asked.len() == WORKERS;
        if has_begun && let Some(at) = plan.iter().position(|&(moment, _)| moment <= done) {
            let (_, signal) = plan.swap_remove(at);
            workers[member].signal(signal);
            victims.push((member, signal));
        }
        has_begun
    };
    let limits = Limits::new().silence_timeout(Duration::from_secs(3));
    let boss = pool::boss(JOBS, may_work).replicas("worker", WORKERS).limits(limits);
    let boss = boss.run_on(&deployment.end).deadline(Duration::from_secs(200));
    let ledger = runtime.block_on(boss).unwrap();
    assert!(ledger.counts == [1; JOBS], "a job was lost or counted twice");
    assert_eq!((ledger.failures.len(), ledger.repeated), (4, 4), "{:?}", ledger.failures);

    for (member, worker) in workers.iter_mut().enumerate() {
        let Some(&(_, signal)) = victims.iter().find(|&&(victim, _)| victim == member) else {
            let (status, output) = worker.wait();
            assert!(status.success(), "{output}");
            continue;
        };
        let name = format!("worker[{member}]");
        let cause = ledger.failures.iter().find(|cause| cause.process() == Some(&name)).unwrap();
        let kind = if signal == "KILL" { ErrorKind::Disconnected } else { ErrorKind::Silent };
        assert_eq!(cause.kind(), kind, "{cause}");
        if signal == "STOP" {
            worker.signal("CONT");
            let (status, output) = worker.wait();
            assert_eq!(status.code(), Some(1), "it was taken for dead, and has to stop");
            assert!(output.starts_with(&format!("process `{name}` went silent")), "{output}");
        }
    }
}

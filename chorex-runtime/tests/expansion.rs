//! The runtime under a hand-written copy of what `network!` generates.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use chorex_runtime::{ErrorKind, Operation};

/// A boss scatters numbers to three workers and gathers their doubles. Worker 0 logs its number.
mod pool {
    use chorex_runtime::{__private as rt, Error, Process, Run};

    const fn link(from: usize, to: usize) -> rt::LinkSpec {
        rt::LinkSpec { from, to, capacity: 0 }
    }

    const fn site(operation: rt::Operation, line: u32) -> rt::Site {
        rt::Site { operation, file: "pool.rs", line }
    }

    static PROTOCOL: rt::Protocol = rt::Protocol {
        name: "pool",
        fingerprint: 0x1234,
        has_sure_failure: false,
        definitions: &[
            rt::Definition { name: "boss", replicas: None, service: false },
            rt::Definition { name: "worker", replicas: Some(3), service: false },
            rt::Definition { name: "log", replicas: None, service: true },
        ],
        lanes: &[
            rt::LaneSpec {
                from: 0,
                to: 1,
                is_answered: false,
                links: &[link(0, 0), link(0, 1), link(0, 2)],
            },
            rt::LaneSpec {
                from: 1,
                to: 0,
                is_answered: false,
                links: &[link(2, 0), link(1, 0), link(0, 0)],
            },
            rt::LaneSpec { from: 1, to: 2, is_answered: false, links: &[link(0, 0)] },
        ],
        sites: &[
            site(rt::Operation::Send, 10),
            site(rt::Operation::Receive, 11),
            site(rt::Operation::Receive, 20),
            site(rt::Operation::Send, 21),
            site(rt::Operation::Offer, 30),
        ],
    };

    pub enum Lane0 {
        V0(u32),
    }

    pub enum Lane1 {
        V0(u32),
    }

    pub enum Lane2 {
        V0(u32),
        V1,
    }

    pub struct BossPorts {
        to_worker: rt::Senders<Lane0>,
        from_worker: rt::Receivers<Lane1>,
    }

    pub struct WorkerPorts {
        member: usize,
        from_boss: rt::Receiver<Lane0>,
        to_boss: rt::Sender<Lane1>,
        to_log: rt::Sender<Lane2>,
    }

    pub struct LogPorts {
        from_worker: rt::Receivers<Lane2>,
    }

    impl rt::Role for BossPorts {
        const PROTOCOL: &'static rt::Protocol = &PROTOCOL;
        const DEFINITION: usize = 0;
        type Kind = rt::Plain;
    }

    impl rt::Role for WorkerPorts {
        const PROTOCOL: &'static rt::Protocol = &PROTOCOL;
        const DEFINITION: usize = 1;
        type Kind = rt::Plain;
    }

    impl rt::Role for LogPorts {
        const PROTOCOL: &'static rt::Protocol = &PROTOCOL;
        const DEFINITION: usize = 2;
        // Makes `run_on` yield an `Option`, as `Outputs` does.
        type Kind = rt::Service;
    }

    impl BossPorts {
        fn new(member: usize, l0: &mut rt::Lane<Lane0>, l1: &mut rt::Lane<Lane1>) -> Self {
            Self { to_worker: l0.senders(member), from_worker: l1.receivers(member) }
        }
    }

    impl WorkerPorts {
        fn new(
            member: usize,
            l0: &mut rt::Lane<Lane0>,
            l1: &mut rt::Lane<Lane1>,
            l2: &mut rt::Lane<Lane2>,
        ) -> Self {
            let (from_boss, to_boss) = (l0.receiver(member), l1.sender(member));
            Self { member, from_boss, to_boss, to_log: l2.sender(member) }
        }
    }

    impl LogPorts {
        fn new(member: usize, l2: &mut rt::Lane<Lane2>) -> Self {
            Self { from_worker: l2.receivers(member) }
        }
    }

    pub fn boss(
        numbers: [u32; 3],
    ) -> Process<BossPorts, impl Sized, impl Future<Output = rt::Outcome<[u32; 3]>>> {
        async fn body(mut ports: BossPorts, numbers: [u32; 3]) -> rt::Outcome<[u32; 3]> {
            rt::scatter(numbers, Lane0::V0, &mut ports.to_worker, 0).await;
            rt::finish(rt::gather(&mut ports.from_worker, 1, |Lane1::V0(v)| Some(v)).await)
        }
        rt::process(move |ports| body(ports, numbers))
    }

    pub fn worker() -> Process<WorkerPorts, impl Sized, impl Future<Output = rt::Outcome<usize>>> {
        async fn body(mut ports: WorkerPorts) -> rt::Outcome<usize> {
            let number = rt::recv(&mut ports.from_boss, 2, |Lane0::V0(v)| Some(v)).await;
            match number {
                0 => std::future::pending().await,
                13 => panic!("unlucky"),
                _ => {}
            }
            let double = number.checked_mul(2).ok_or("too large")?;
            rt::send(Lane1::V0(double), &mut ports.to_boss, 3).await;
            if ports.member == 0 {
                for _ in 0..number {
                    rt::send(Lane2::V0(1), &mut ports.to_log, 3).await;
                }
                if number == 7 {
                    rt::send(Lane2::V1, &mut ports.to_log, 3).await;
                }
            }
            rt::finish(ports.member)
        }
        rt::process(body)
    }

    pub fn log(
        total: std::sync::Arc<std::sync::atomic::AtomicU32>,
    ) -> Process<LogPorts, impl Sized, impl Future<Output = rt::Outcome<()>>> {
        rt::process(move |mut ports: LogPorts| async move {
            while let Lane2::V0(v) = rt::offer(&mut ports.from_worker[0], 4).await {
                total.fetch_add(v, std::sync::atomic::Ordering::Relaxed);
            }
            rt::finish(())
        })
    }

    #[derive(Debug, PartialEq)]
    pub struct Outputs {
        pub boss: [u32; 3],
        pub worker: [usize; 3],
        pub log: Option<()>,
    }

    pub fn run<A0, F0, A1, F1, A2, F2>(
        boss: Process<BossPorts, A0, F0>,
        worker: [Process<WorkerPorts, A1, F1>; 3],
        log: Process<LogPorts, A2, F2>,
    ) -> Run<impl Future<Output = Result<Outputs, Error>>>
    where
        F0: Future<Output = rt::Outcome<[u32; 3]>> + Send + 'static,
        F1: Future<Output = rt::Outcome<usize>> + Send + 'static,
        F2: Future<Output = rt::Outcome<()>> + Send + 'static,
    {
        rt::run(move |options| async move {
            let mut run = rt::Spawned::new(&PROTOCOL, options);
            let (mut l0, mut l1, mut l2) = (run.lane(0), run.lane(1), run.lane(2));
            let t0 = run.start(boss, BossPorts::new(0, &mut l0, &mut l1));
            let t1 = run.start_family(worker, |m| WorkerPorts::new(m, &mut l0, &mut l1, &mut l2));
            let t2 = run.start(log, LogPorts::new(0, &mut l2));
            drop((l0, l1, l2));
            run.finish().await?;
            Ok(Outputs { boss: t0.output(), worker: t1.outputs(), log: t2.service_output() })
        })
    }

    pub fn run_local<A0, F0, A1, F1, A2, F2>(
        boss: Process<BossPorts, A0, F0>,
        worker: [Process<WorkerPorts, A1, F1>; 3],
        log: Process<LogPorts, A2, F2>,
    ) -> Run<impl Future<Output = Result<Outputs, Error>>>
    where
        F0: Future<Output = rt::Outcome<[u32; 3]>>,
        F1: Future<Output = rt::Outcome<usize>>,
        F2: Future<Output = rt::Outcome<()>>,
    {
        use core::pin::pin;
        rt::run(move |options| async move {
            let mut run = rt::Local::new(&PROTOCOL, options);
            let (mut l0, mut l1, mut l2) = (run.lane(0), run.lane(1), run.lane(2));
            let mut t0 = pin!(run.start(boss, BossPorts::new(0, &mut l0, &mut l1)));
            let mut t1 =
                pin!(run.start_family(worker, |m| WorkerPorts::new(m, &mut l0, &mut l1, &mut l2)));
            let mut t2 = pin!(run.start(log, LogPorts::new(0, &mut l2)));
            drop((l0, l1, l2));
            run.drive(|definition, member, cx| match definition {
                0 => t0.as_mut().poll_member(member, cx),
                1 => t1.as_mut().poll_member(member, cx),
                _ => t2.as_mut().poll_member(member, cx),
            })
            .await?;
            let (boss, worker) = (t0.as_mut().output(), t1.as_mut().outputs());
            Ok(Outputs { boss, worker, log: t2.as_mut().service_output() })
        })
    }
}

/// The result of `run` and of `run_local`, each with the total that was logged.
async fn both(
    numbers: [u32; 3],
    limit: Duration,
) -> [(Result<pool::Outputs, chorex_runtime::Error>, u32); 2] {
    let totals: [Arc<AtomicU32>; 2] = Default::default();
    let workers = || std::array::from_fn(|_| pool::worker());
    let spawned = pool::run(pool::boss(numbers), workers(), pool::log(totals[0].clone()));
    let local = pool::run_local(pool::boss(numbers), workers(), pool::log(totals[1].clone()));
    // Spawning them shows that both are `Send`.
    let spawned = tokio::spawn(spawned.deadline(limit)).await.unwrap();
    let local = tokio::spawn(local.deadline(limit)).await.unwrap();
    let [a, b] = totals.map(|total| Arc::into_inner(total).unwrap().into_inner());
    [(spawned, a), (local, b)]
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_service_takes_all_that_was_sent_and_is_left_waiting() {
    for (result, total) in both([100_000, 2, 3], Duration::MAX).await {
        let expected = pool::Outputs { boss: [200_000, 4, 6], worker: [0, 1, 2], log: None };
        assert_eq!((result.unwrap(), total), (expected, 100_000));
    }
}

#[tokio::test]
async fn a_service_may_finish() {
    for (result, total) in both([7, 2, 3], Duration::MAX).await {
        assert_eq!((result.unwrap().log, total), (Some(()), 7));
    }
}

#[tokio::test]
async fn a_failure_stops_a_process_that_awaits_something_else() {
    for (result, _) in both([0, 2, u32::MAX], Duration::MAX).await {
        let error = result.unwrap_err();
        assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, Some("worker[2]")));
        assert_eq!(error.to_string(), "process `worker[2]` failed: too large");
        assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "too large");
    }
}

#[tokio::test]
async fn a_panic_is_an_error() {
    for (result, _) in both([0, 13, 3], Duration::MAX).await {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Panicked);
        assert_eq!(error.to_string(), "process `worker[1]` panicked: unlucky");
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_says_where_each_process_was() {
    for (result, _) in both([1, 0, 3], Duration::from_secs(2)).await {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Deadline);
        assert_eq!(error.waiting()[0].operation, Operation::Receive);
        assert_eq!(
            error.to_string(),
            "`pool` passed its deadline of 2s\n  `worker[1]` was in its own code\n  \
             `boss` was waiting to receive from `worker[1]` at pool.rs:11"
        );
    }
}

//! A process that may fail is `ended` for its neighbours, and their run goes on.

use std::future::pending;
use std::time::Duration;

use chorex::transport::{Limits, Transport};
use chorex::{Error, ErrorKind};
use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::networks::{HASTY, IMPATIENT};
use crate::pool_and_server::pool;
use crate::setup::{Medium, Setup, assert_blames, assert_says};
use crate::tamper::{Damage, Tampered};

crate::on_every_medium!(
    what_it_sent_comes_before_its_failure,
    each_way_of_failing_is_the_cause,
    one_that_was_taken_for_dead_stops,
    one_that_never_connects_delays_neither_start_nor_end,
    one_that_connects_late_gets_what_was_sent,
    its_limit_on_messages_fails_only_itself,
    a_pool_hands_out_a_lost_job_again,
    the_failure_of_another_process_ends_the_run,
    a_failure_is_passed_on_through_it,
    two_that_lose_each_other_do_not_both_go_on,
    one_that_gives_up_on_another_goes_on_alone,
    services_rest_without_it,
);

chorex::network!(
    mod feed {
        async fn reader() -> (Vec<u8>, Result<(), chorex::Error>) {
            let mut seen = Vec::new();
            loop {
                tokio::select! {
                    number = source.recv::<u8>() => seen.push(number),
                    how = source.ended() => return (seen, how),
                }
            }
        }

        #[may_fail]
        async fn source(end: impl Future<Output = Result<(), &'static str>>) {
            reader.send(1_u8);
            tokio::task::yield_now().await;
            reader.send(2_u8);
            end.await?;
        }
    }
);

const FEED: &[&str] = &["reader", "source"];

async fn what_it_sent_comes_before_its_failure(medium: Medium) {
    let setup = Setup::new(medium, FEED).await;
    let (reader, source) = tokio::join!(
        feed::reader().run_on(setup.end("reader")),
        feed::source(async { Err("disk full") }).run_on(setup.end("source")),
    );
    let (seen, how) = reader.unwrap();
    assert_eq!(seen, [1, 2]);
    let own = assert_blames(source, ErrorKind::Failed, "source");
    assert_eq!(assert_blames(how, ErrorKind::Failed, "source"), own);
}

/// Frame 0 is the hello, 1 and 2 have a message each, and 3 is `Finish`.
async fn each_way_of_failing_is_the_cause(medium: Medium) {
    let setup = Setup::new(medium, FEED).await;
    let undecodable = b"\x14\0\0\0\x03\x01\x11\x02\0\0\0\0\x03\x01\0\0\0\x09\x02\0\0\0\0\x04";
    let framing_the_reader = b"\x0c\0\0\0\x03\x06\x01\x06reader\x01x";
    for (frame, damage, kind, expected) in [
        (0, Damage::Replace(b"\x02\0\0\0\0\x03"), ErrorKind::Protocol, &[][..]),
        (1, Damage::Truncate, ErrorKind::Disconnected, &[]),
        (3, Damage::Cut, ErrorKind::Disconnected, &[1, 2]),
        (3, Damage::Mute, ErrorKind::Silent, &[1, 2]),
        (3, Damage::Replace(b"garbage!"), ErrorKind::Protocol, &[1, 2]),
        (3, Damage::Replace(undecodable), ErrorKind::Encoding, &[1, 2, 3]),
        (3, Damage::Replace(b"\x03\0\0\0\x03\x08\0"), ErrorKind::Protocol, &[1, 2]),
        (3, Damage::Replace(b"\x03\0\0\0\x03\x04\x07"), ErrorKind::Protocol, &[1, 2]),
        (3, Damage::Replace(framing_the_reader), ErrorKind::Panicked, &[1, 2]),
    ] {
        let run = format!("{frame} {damage:?}");
        let run = &run[..run.len().min(100)];
        let end = setup.end("source").join_run(run).tampered("reader", frame, damage);
        let pause = sleep(Duration::from_millis(20)).map(Ok);
        let patience = if matches!(damage, Damage::Mute) { IMPATIENT } else { Limits::new() };
        let (reader, source) = tokio::join!(
            feed::reader().limits(patience).run_on(setup.end("reader").join_run(run)),
            feed::source(pause).run_on(end),
        );
        let (seen, how) = reader.unwrap();
        assert_eq!(seen, expected, "{run}");
        assert_blames(how, kind, "source");
        assert!(source.is_err(), "{run}");
    }
}

async fn one_that_was_taken_for_dead_stops(medium: Medium) {
    let setup = Setup::new(medium, FEED).await;
    let end = setup.end("source").tampered("reader", 3, Damage::Mute);
    let (reader, source) = tokio::join!(
        feed::reader().limits(IMPATIENT).run_on(setup.end("reader")),
        feed::source(pending()).run_on(end),
    );
    assert_blames(reader.unwrap().1, ErrorKind::Silent, "source");
    assert_eq!(
        assert_blames(source, ErrorKind::Silent, "source"),
        "process `source` went silent: `reader` heard nothing for 2s (reported by `reader`)"
    );
}

chorex::network!(
    mod vote {
        /// Returns the voters that answered, once `needed` have.
        async fn candidate(speech: String, needed: usize) -> (Vec<usize>, Vec<chorex::Error>) {
            let (mut votes, mut failures) = (Vec::new(), Vec::new());
            voter.broadcast(speech);
            for member in voter.as_ready() {
                tokio::select! {
                    _ = member.recv::<bool>() => votes.push(member.index()),
                    how = member.ended() => failures.extend(how.err()),
                }
                if votes.len() == needed {
                    break;
                }
            }
            voter.close();
            votes.sort_unstable();
            (votes, failures)
        }

        #[replicas(3)]
        #[may_fail]
        async fn voter() -> String {
            let speech: String = candidate.recv();
            candidate.send(true);
            speech
        }
    }
);

const VOTE: &[&str] = &["candidate", "voter[0]", "voter[1]", "voter[2]"];

fn start_voter(
    member: usize,
    limits: Limits,
    end: impl Transport + Send + 'static,
) -> JoinHandle<Result<String, Error>> {
    tokio::spawn(vote::voter().member(member).limits(limits).run_on(end))
}

/// Both timeouts are longer than any test may take.
async fn one_that_never_connects_delays_neither_start_nor_end(medium: Medium) {
    let never = Duration::from_secs(3600);
    let patient = Limits::new().connect_timeout(never).silence_timeout(never);
    for is_frozen in [false, true] {
        let setup = Setup::new(medium, VOTE).await;
        let voters = [0, 2].map(|member| start_voter(member, patient, setup.end(VOTE[1 + member])));
        let frozen = setup.end("voter[1]").tampered("candidate", 1, Damage::Mute);
        let _frozen = is_frozen.then(|| start_voter(1, patient, frozen));
        let candidate = vote::candidate("hi".into(), 2).limits(patient);
        let (votes, failures) = candidate.run_on(setup.end("candidate")).await.unwrap();
        assert_eq!((votes, failures.len()), (vec![0, 2], 0));
        for voter in voters {
            assert_eq!(voter.await.unwrap().unwrap(), "hi");
        }
    }

    let setup = Setup::new(medium, VOTE).await;
    let candidate = vote::candidate("hi".into(), 2).limits(HASTY).run_on(setup.end("candidate"));
    let (_, failures) = candidate.await.unwrap();
    let kinds: Vec<_> = failures.iter().map(Error::kind).collect();
    assert_eq!(kinds, [ErrorKind::Unreachable; 3]);
}

async fn one_that_connects_late_gets_what_was_sent(medium: Medium) {
    let setup = Setup::new(medium, VOTE).await;
    let candidate = tokio::spawn(vote::candidate("hi".into(), 3).run_on(setup.end("candidate")));
    for member in 0..3 {
        let voter = start_voter(member, Limits::new(), setup.end(VOTE[1 + member]));
        assert_eq!(voter.await.unwrap().unwrap(), "hi");
    }
    assert_eq!(candidate.await.unwrap().unwrap().0, [0, 1, 2]);
}

async fn its_limit_on_messages_fails_only_itself(medium: Medium) {
    let setup = Setup::new(medium, VOTE).await;
    let limits = [1000, 10, 1000].map(|bytes| Limits::new().max_message_bytes(bytes));
    let [_, small, _] = [0, 1, 2].map(|at| start_voter(at, limits[at], setup.end(VOTE[1 + at])));
    let candidate = vote::candidate("x".repeat(100), 3).run_on(setup.end("candidate"));
    let (votes, mut failures) = candidate.await.unwrap();
    assert_eq!(votes, [0, 2]);
    let cause = assert_blames(Err::<(), _>(failures.remove(0)), ErrorKind::TooLarge, "voter[1]");
    assert_says(&cause, "process `voter[1]` gave up: ");
    assert_blames(small.await.unwrap(), ErrorKind::TooLarge, "candidate");
}

async fn a_pool_hands_out_a_lost_job_again(medium: Medium) {
    const NAMES: &[&str] = &["boss", "worker[0]", "worker[1]", "worker[2]"];
    let setup = Setup::new(medium, NAMES).await;
    for member in 0..3 {
        let work = move |_| match member {
            0 => Err("disk full"),
            1 => panic!("on purpose"),
            _ => Ok(()),
        };
        let worker = pool::worker(work).member(member).replicas("worker", 3);
        tokio::spawn(worker.run_on(setup.end(NAMES[1 + member])));
    }
    let mut has_asked = [false; 3];
    let may_work = move |member: usize, _| {
        has_asked[member] = true;
        member < 2 || has_asked == [true; 3]
    };
    let boss = pool::boss(100, may_work).replicas("worker", 3).run_on(setup.end("boss"));
    let ledger = boss.await.unwrap();
    assert_eq!((ledger.counts, ledger.repeated), (vec![1; 100], 2));
    let mut failures = Vec::from_iter(ledger.failures.iter().map(|it| (it.process(), it.kind())));
    failures.sort_unstable_by_key(|&(process, _)| process);
    assert_eq!(
        failures,
        [(Some("worker[0]"), ErrorKind::Failed), (Some("worker[1]"), ErrorKind::Panicked)]
    );
}

// Only `bridge` joins `near` and `far`.
chorex::network!(
    mod chain {
        async fn near(has_met: oneshot::Sender<()>) -> Result<(), chorex::Error> {
            tokio::select! {
                () = bridge.recv::<()>() => {}
                how = bridge.ended() => return how,
            }
            let _ = has_met.send(());
            bridge.ended()
        }

        #[may_fail]
        async fn bridge() {
            near.send(());
            far.recv::<()>();
        }

        async fn far(work: impl Future<Output = Result<(), &'static str>>) {
            work.await?;
            bridge.send(());
        }
    }
);

const CHAIN: &[&str] = &["near", "bridge", "far"];

async fn the_failure_of_another_process_ends_the_run(medium: Medium) {
    let setup = Setup::new(medium, VOTE).await;
    let (tell, told) = oneshot::channel();
    let voter = start_voter(0, Limits::new(), setup.end("voter[0]"));
    let frozen = setup.end("voter[1]").tampered("candidate", 1, Damage::Mute);
    let waiting = start_voter(1, Limits::new(), frozen.clone());
    tokio::spawn(async move {
        voter.await.unwrap().unwrap();
        until_frames_seen(&frozen, 3).await;
        tell.send(())
    });
    tokio::select! {
        result = vote::candidate("hi".into(), 3).run_on(setup.end("candidate")) => {
            panic!("{result:?}")
        }
        _ = told => {}
    }
    assert_blames(waiting.await.unwrap(), ErrorKind::Cancelled, "candidate");
}

async fn until_frames_seen(end: &Tampered, count: usize) {
    while end.frames_seen() < count {
        sleep(Duration::from_millis(5)).await;
    }
}

async fn a_failure_is_passed_on_through_it(medium: Medium) {
    let setup = Setup::new(medium, CHAIN).await;
    let (has_met, met) = oneshot::channel();
    let (near, bridge, _) = tokio::join!(
        chain::near(has_met).run_on(setup.end("near")),
        chain::bridge().run_on(setup.end("bridge")),
        chain::far(async { met.await.or(Ok(())).and(Err("broke")) }).run_on(setup.end("far")),
    );
    assert_blames(bridge, ErrorKind::Failed, "far");
    assert_says(&assert_blames(near, ErrorKind::Failed, "far"), "(reported by `bridge`)");

    // A lost connection is the failure of the end that may fail.
    let (has_met, met) = oneshot::channel();
    let far = setup.end("far").join_run("cut").tampered("bridge", 1, Damage::Cut);
    let (near, bridge, far) = tokio::join!(
        chain::near(has_met).run_on(setup.end("near").join_run("cut")),
        chain::bridge().run_on(setup.end("bridge").join_run("cut")),
        chain::far(async { met.await.or(Ok(())) }).run_on(far),
    );
    far.unwrap();
    assert_blames(bridge, ErrorKind::Disconnected, "far");
    let cause = assert_blames(near.unwrap(), ErrorKind::Disconnected, "bridge");
    assert_says(&cause, "process `bridge` gave up: process `far` is gone");
}

// `judge` waits for both to end. Each of them stays for `work` once it has lost the other.
chorex::network!(
    mod rivals {
        async fn judge() -> [bool; 2] {
            [left.ended().is_ok(), right.ended().is_ok()]
        }

        #[may_fail]
        async fn left(work: impl Future<Output = ()>) -> bool {
            let has_lost = tokio::select! {
                () = right.recv::<()>() => false,
                _ = right.ended() => true,
            };
            work.await;
            has_lost
        }

        #[may_fail]
        async fn right(first: impl Future<Output = ()>, work: impl Future<Output = ()>) {
            first.await;
            left.send(());
            work.await;
        }
    }
);

const RIVALS: &[&str] = &["judge", "left", "right"];

async fn two_that_lose_each_other_do_not_both_go_on(medium: Medium) {
    let setup = Setup::new(medium, RIVALS).await;
    let end = setup.end("right").tampered("left", 1, Damage::Cut);
    let judge = tokio::spawn(rivals::judge().run_on(setup.end("judge")));
    let mut left = tokio::spawn(rivals::left(pending()).run_on(setup.end("left")));
    let mut right = tokio::spawn(rivals::right(async {}, pending()).run_on(end));
    let (error, other) = tokio::select! {
        result = &mut left => (result.unwrap().unwrap_err(), right.abort_handle()),
        result = &mut right => (result.unwrap().unwrap_err(), left.abort_handle()),
    };
    assert_says(&error.to_string(), "was taken for dead by a neighbour");
    other.abort();
    assert_eq!(judge.await.unwrap().unwrap(), [false, false]);
}

async fn one_that_gives_up_on_another_goes_on_alone(medium: Medium) {
    let setup = Setup::new(medium, RIVALS).await;
    // `right` has met `judge` but never `left`, which takes it for dead.
    let astray = setup.end("right").tampered("left", 0, Damage::Mute);
    let brief = Limits::new().connect_timeout(Duration::from_secs(3));
    let (judge, left, right) = tokio::join!(
        rivals::judge().run_on(setup.end("judge")),
        rivals::left(async {}).limits(brief).run_on(setup.end("left")),
        rivals::right(pending(), async {}).run_on(astray),
    );
    assert!(left.unwrap());
    assert_eq!(right.unwrap_err().process(), Some("right"));
    assert_eq!(judge.unwrap(), [true, false]);
}

chorex::network!(
    mod relay {
        async fn admin() {
            hub.send(());
        }

        #[service]
        async fn hub(lost: &mut bool) {
            loop {
                tokio::select! {
                    () = admin.recv::<()>() => steady.send(()),
                    () = steady.recv::<()>() => {}
                    _ = flaky.ended(), if !*lost => *lost = true,
                }
            }
        }

        #[service]
        async fn steady() {
            loop {
                hub.send(hub.recv::<()>());
            }
        }

        #[service]
        #[may_fail]
        async fn flaky() {}
    }
);

/// Until its connect timeout a missing service may still come, so the others do not stop.
async fn services_rest_without_it(medium: Medium) {
    let setup = Setup::new(medium, &["admin", "hub", "steady", "flaky"]).await;
    let (mut lost, brief) = (false, Limits::new().connect_timeout(Duration::from_secs(3)));
    let results = tokio::try_join!(
        relay::admin().run_on(setup.end("admin")),
        relay::hub(&mut lost).limits(brief).run_on(setup.end("hub")),
        relay::steady().run_on(setup.end("steady")),
    );
    assert_eq!((results.unwrap(), lost), (((), None, None), true));
}

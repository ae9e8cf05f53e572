//! What a failing seed prints, and that it can be replayed.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use chorex::simulation::{FailedSeed, Simulation};
use futures_util::{StreamExt, stream};
use tokio::time::sleep;

use crate::run_either;

struct Opaque;

chorex::network!(
    mod busy {
        async fn hub() {
            while let Some(member) = guest.next() {
                tokio::select! {
                    _ = member.recv::<String>() => member.send(Opaque),
                    _ = member.ended() => {}
                    () = sleep(Duration::ZERO) => {}
                }
            }
        }

        #[replicas(open)]
        #[may_fail]
        async fn guest(text: &'static str) {
            for _ in 0..3 {
                hub.send(text.to_owned());
                hub.recv::<Opaque>();
            }
        }
    }
);

fn story(simulation: &Simulation, is_local: bool, text: &'static str) -> FailedSeed {
    let failed = simulation.try_run(async || {
        let guests = || stream::iter([text; 3]).map(busy::guest);
        run_either!(is_local, busy(busy::hub(), guests())).unwrap();
        panic!("show the run");
    });
    failed.unwrap_err()
}

#[test]
fn the_same_seed_gives_the_same_run_and_another_seed_another() {
    for is_local in [false, true] {
        let stories = BTreeSet::from_iter((0..40).map(|seed| {
            let [first, second] =
                [(); 2].map(|()| story(&Simulation::new().seed(seed), is_local, "hi"));
            assert!(first.to_string().ends_with(&format!("set CHOREX_SEED={seed}.")), "{first}");
            assert_eq!((first.seed(), first.to_string()), (seed, second.to_string()));
            first.text().to_owned()
        }));
        assert!(stories.len() > 35, "{}", stories.len());
    }
}

#[test]
fn messages_are_shown_with_their_source_and_stay_text_in_the_diagram() {
    let hostile = "a;b#c<i>`%%{init}:\nend";
    let failed = story(&Simulation::new().max_failures(0), false, hostile);
    let sent = failed.text().lines().find(|line| line.contains("hub sends Opaque to guest["));
    let (_, place) = sent.unwrap().split_once("tests/simulation/reports.rs:").unwrap();
    assert_eq!(place, "20  _ = member.recv::<String>() => member.send(Opaque),");
    let shown = r#": "a#59;b#35;c#60;i#62;#96;#37;#37;{init}#58;#92;nend""#;
    assert_eq!(
        failed.diagram().lines().filter(|line| line.ends_with(shown)).count(),
        9,
        "{failed}"
    );
}

#[test]
fn long_messages_and_long_runs_are_cut() {
    let simulation = Simulation::new().max_failures(0).shown_events(20);
    let failed = story(&simulation, false, "é".repeat(10_000).leak());
    assert!(failed.text().contains(&format!("\"{}.. ", "é".repeat(59))), "{failed}");
    assert!(failed.text().lines().next().unwrap().contains("earlier events"), "{failed}");
    assert_eq!(failed.text().lines().count(), 21);
}

chorex::network!(
    mod stuck {
        async fn waiter() {
            sleeper.recv::<()>();
        }

        async fn sleeper(wakes: bool) {
            if !wakes {
                std::future::pending::<()>().await;
            }
            waiter.send(());
        }
    }
);

chorex::network!(
    mod endless {
        async fn ping() {
            loop {
                pong.send(());
            }
        }

        async fn pong() {
            loop {
                ping.recv::<()>();
            }
        }
    }
);

#[test]
fn a_test_that_does_not_finish_fails_and_says_where_it_is() {
    let hung = Simulation::new().try_run(async || {
        stuck::run(stuck::waiter(), stuck::sleeper(false)).await.unwrap();
    });
    let expected = "the test hangs: nothing was sent or received for 3600s\n  \
        `sleeper` was in its own code\n  \
        `waiter` was waiting to receive from `sleeper` at tests/simulation/reports.rs:";
    assert!(hung.as_ref().unwrap_err().cause().starts_with(expected), "{hung:?}");
    for is_local in [false, true] {
        let endless = Simulation::new().max_steps(2_000).try_run(async || {
            run_either!(is_local, endless(endless::ping(), endless::pong())).unwrap();
        });
        let cause = endless.as_ref().unwrap_err().cause();
        assert!(cause.starts_with("the test is still running after 2000 steps"), "{cause}");
    }
}

#[test]
fn a_run_that_the_seed_does_not_decide_is_pointed_out() {
    let mut tries = 0;
    let failed = Simulation::new().try_run(async || {
        tries += 1;
        stuck::run(stuck::waiter(), stuck::sleeper(tries > 1)).await.unwrap();
    });
    assert!(failed.unwrap_err().to_string().contains("A second try went differently"));
}

#[tokio::test]
#[should_panic = "start it from a plain `#[test]`"]
async fn a_simulation_inside_a_runtime_is_refused() {
    Simulation::new().run(async || {});
}

/// `the_environment_picks_one_seed` runs this in a program of its own.
#[test]
fn seeds_are_counted() {
    let mut count = 0;
    Simulation::new().seeds(3).run(async || {
        count += 1;
        stuck::run(stuck::waiter(), stuck::sleeper(true)).await.unwrap();
    });
    assert_eq!(count, if std::env::var_os("CHOREX_SEED").is_some() { 1 } else { 3 });
}

#[test]
fn the_environment_picks_one_seed() {
    let replay = |seed| {
        let mut test = Command::new(std::env::current_exe().unwrap());
        test.args(["--exact", "reports::seeds_are_counted", "--nocapture"]);
        let output = test.env("CHOREX_SEED", seed).output().unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    };
    let (has_passed, printed) = replay("77");
    assert!(has_passed && printed.contains("seed 77 passed"), "{printed}");
    assert!(printed.contains("waiter receives () from sleeper"), "{printed}");
    let (has_passed, printed) = replay("7x");
    let complaint = "`CHOREX_SEED` must be the number of a seed, and is \"7x\"";
    assert!(!has_passed && printed.contains(complaint), "{printed}");
}

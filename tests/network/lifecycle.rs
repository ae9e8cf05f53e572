//! Failures, cancellation, fairness, and when variables are dropped.

use std::error::Error as _;
use std::num::ParseIntError;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chorex::ErrorKind;

#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<&'static str>>>);

/// Writes its name in the log when it is dropped.
pub struct Noisy(&'static str, Log);

impl Drop for Noisy {
    fn drop(&mut self) {
        self.1.note(self.0);
    }
}

impl Log {
    fn note(&self, entry: &'static str) {
        self.0.lock().unwrap().push(entry);
    }

    fn noisy(&self, name: &'static str) -> Noisy {
        Noisy(name, self.clone())
    }

    fn entries(&self) -> Vec<&'static str> {
        self.0.lock().unwrap().clone()
    }
}

chorex::network!(
    mod fragile {
        async fn parser(text: &'static str) {
            assert!(!text.is_empty(), "nothing to parse");
            sleeper.send(text.parse::<u8>()?);
        }

        async fn sleeper(_held: Noisy) {
            std::future::pending::<()>().await;
            parser.recv::<u8>();
        }
    }
);

#[tokio::test]
async fn a_failure_stops_a_process_that_awaits_something_else() {
    let log = Log::default();
    let spawned = fragile::run(fragile::parser("x"), fragile::sleeper(log.noisy("spawned"))).await;
    let local =
        fragile::run_local(fragile::parser("x"), fragile::sleeper(log.noisy("local"))).await;
    for error in [spawned.unwrap_err(), local.unwrap_err()] {
        assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, Some("parser")));
        assert_eq!(
            error.source().unwrap().downcast_ref::<ParseIntError>(),
            "x".parse::<u8>().err().as_ref()
        );
    }
    assert_eq!(log.entries(), ["spawned", "local"]);
}

#[tokio::test]
async fn a_panic_is_an_error_that_names_its_process() {
    let sleeper = || fragile::sleeper(Log::default().noisy(""));
    let spawned = fragile::run(fragile::parser(""), sleeper()).await;
    let local = fragile::run_local(fragile::parser(""), sleeper()).await;
    for error in [spawned.unwrap_err(), local.unwrap_err()] {
        assert_eq!(error.to_string(), "process `parser` panicked: nothing to parse");
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_a_run_leaves_no_task() {
    let log = Log::default();
    let run = fragile::run(fragile::parser("1"), fragile::sleeper(log.noisy("dropped")));
    assert!(tokio::time::timeout(Duration::from_secs(1), run).await.is_err());
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
    assert_eq!(log.entries(), ["dropped"]);
}

#[tokio::test]
async fn an_endless_protocol_shares_its_thread() {
    chorex::network!(
        mod endless {
            async fn ping() -> ! {
                loop {
                    pong.send(());
                    pong.recv::<()>();
                }
            }

            async fn pong() {
                loop {
                    ping.recv::<()>();
                    ping.send(());
                }
            }
        }
    );
    let (short, run) = (Duration::from_millis(5), endless::run(endless::ping(), endless::pong()));
    assert!(tokio::time::timeout(short, run).await.is_err());
    assert!(
        tokio::time::timeout(short, endless::run_local(endless::ping(), endless::pong()))
            .await
            .is_err()
    );
}

#[tokio::test]
async fn variables_are_dropped_where_rust_drops_them() {
    chorex::network!(
        mod scopes {
            async fn p(log: Log, _argument: Noisy, _: Noisy) {
                let _outer = log.noisy("outer");
                for _ in 0..2 {
                    let _round = log.noisy("round");
                    q.send(log.noisy("temporary").0);
                    log.note("sent");
                }
                match q.offer() {
                    Bye => {
                        let _arm = log.noisy("arm");
                    }
                }
                log.note("end");
            }

            async fn q() {
                p.recv::<&str>();
                p.recv::<&str>();
                p.select(Bye);
            }
        }
    );
    let log = Log::default();
    let p = scopes::p(log.clone(), log.noisy("argument"), log.noisy("unnamed"));
    assert!(log.entries().is_empty());
    scopes::run(p, scopes::q()).await.unwrap();
    let round = ["temporary", "sent", "round"];
    assert_eq!(
        log.entries(),
        [&round[..], &round, &["arm", "end", "outer", "unnamed", "argument"]].concat()
    );
}

#[tokio::test]
#[deny(unused_braces)]
async fn unnamed_parameters_and_items_are_dropped_where_rust_drops_them() {
    chorex::network!(
        mod unnamed {
            async fn p(log: Log) {
                q.send_all([log.noisy("item")]);
            }

            #[rustfmt::skip]
            async fn q(log: Log) {
                async fn again(_first: Noisy, _: Noisy, _third: Noisy, log: Option<Log>) {
                    if let Some(log) = log {
                        again(log.noisy("a"), log.noisy("b"), log.noisy("c"), None).await
                    }
                }
                for _ in p.recv_all::<Noisy>() { log.note("body") }
                again(log.noisy("1"), log.noisy("2"), log.noisy("3"), Some(log.clone())).await
            }
        }
    );
    let log = Log::default();
    unnamed::run(unnamed::p(log.clone()), unnamed::q(log.clone())).await.unwrap();
    assert_eq!(*log.0.lock().unwrap(), ["body", "item", "3", "2", "1", "c", "b", "a"]);
}

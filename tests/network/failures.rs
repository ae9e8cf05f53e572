//! The ways to fail a run, and which error it then has.

use chorex::ErrorKind;

#[tokio::test]
async fn bail_and_ensure_fail_the_run() {
    chorex::network!(
        mod limits {
            use anyhow::{bail, ensure};

            async fn p(size: u32, name: String) -> String {
                ensure!(size != 1);
                ensure!(size != 2, std::io::Error::other(name.clone()));
                if size == 3 {
                    anyhow::bail!("{}", std::future::ready("awaited").await)
                }
                let size = if size < 9 { size } else { bail!("{size} is too big") };
                q.send(size);
                name
            }

            async fn q() {
                ensure!(p.recv::<u32>() != 4, "unlucky");
            }
        }
    );
    let run = |size| limits::run(limits::p(size, "named".into()), limits::q());
    assert_eq!(run(0).await.unwrap().p, "named");
    let failures = [
        (1, "`p` failed: Condition failed: `size != 1` (1 vs 1)"),
        (2, "`p` failed: named"),
        (3, "`p` failed: awaited"),
        (4, "`q` failed: unlucky"),
        (9, "`p` failed: 9 is too big"),
    ];
    for (size, words) in failures {
        assert_eq!(run(size).await.unwrap_err().to_string(), format!("process {words}"));
    }
}

#[tokio::test]
async fn macros_of_those_names_that_return_nothing_still_work() {
    macro_rules! bail {
        ($text:expr) => {
            panic!($text)
        };
    }
    macro_rules! ensure {
        ($condition:expr, $text:expr) => {
            assert!($condition, $text)
        };
    }
    chorex::network!(
        mod own {
            async fn p(size: u32) {
                ensure!(size > 0, "empty");
                if size > 1 {
                    bail!("large");
                }
            }
        }
    );
    own::run(own::p(1)).await.unwrap();
    for (size, words) in [(0, "empty"), (2, "large")] {
        let error = own::run(own::p(size)).await.unwrap_err();
        assert_eq!(error.to_string(), format!("process `p` panicked: {words}"));
    }
}

/// `client` can send to `server`, and go on into code that no checked run reaches.
#[tokio::test(start_paused = true)]
async fn a_process_that_surely_fails_gets_the_blame() {
    chorex::network!(
        #[allow(deprecated)]
        mod unfinished {
            async fn client() -> u32 {
                server.send::<u8>(1);
                log.select(Surprise);
                server.send("no type is stated");
                server.recv::<u32>()
            }

            async fn server() {
                tokio::time::sleep(std::time::Duration::from_secs(1)).await;
                todo!("write the server")
            }

            async fn log() {
                match client.offer() {
                    Expected => {}
                }
            }
        }
    );
    use unfinished::{client, log, server};
    let spawned = unfinished::run(client(), server(), log()).await.unwrap_err();
    let local = unfinished::run_local(client(), server(), log()).await.unwrap_err();
    for error in [spawned, local] {
        assert_eq!((error.kind(), error.process()), (ErrorKind::Panicked, Some("server")));
    }
}

#[tokio::test]
async fn the_condition_of_an_assertion_may_communicate() {
    chorex::network!(
        mod asserted {
            async fn judge() {
                assert!(teller.recv::<u8>() > 0, "the first is {}", "zero");
                assert!(teller.recv::<u8>() > 1);
            }

            async fn teller(number: u8) {
                judge.send(number);
                judge.send(number);
            }
        }
    );
    let verdict = async |number| {
        let run = asserted::run(asserted::judge(), asserted::teller(number));
        run.await.err().map(|error| error.to_string()).unwrap_or_default()
    };
    assert!(verdict(0).await.contains("the first is zero"));
    assert!(verdict(1).await.contains("assertion failed: teller.recv::<u8>() > 1"));
    assert_eq!(verdict(2).await, "");
}

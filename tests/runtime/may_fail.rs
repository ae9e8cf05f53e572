//! A `#[may_fail]` process ends alone.

use std::error::Error as _;
use std::num::ParseIntError;
use std::sync::Arc;

use chorex::{Error, ErrorKind};

use crate::ways::{Way, in_every_way, run};

in_every_way!(
    a_peer_gets_what_was_sent_and_then_the_cause,
    sends_to_a_failed_process_are_dropped_and_never_wait,
    a_process_that_may_not_fail_is_still_the_cause,
    destructors_that_panic_do_not_end_the_run,
    a_service_is_left_waiting_or_fails,
    each_failure_is_yielded_once_after_the_last_message,
);

chorex::network!(
    mod feed {
        async fn reader() -> (Vec<u32>, Result<(), Error>) {
            let mut numbers = Vec::new();
            loop {
                tokio::select! {
                    number = parser.recv::<u32>() => numbers.push(number),
                    how = parser.ended() => return (numbers, how),
                }
            }
        }

        #[may_fail]
        async fn parser(words: &'static [&'static str]) -> usize {
            for word in words {
                assert!(*word != "boom", "it blew up");
                reader.send(word.parse::<u32>()?);
            }
            words.len()
        }
    }
);

async fn a_peer_gets_what_was_sent_and_then_the_cause(way: Way) {
    let outputs = run!(way, feed(feed::reader(), feed::parser(&["1", "2"]))).unwrap();
    assert!(matches!((&outputs.reader.0[..], outputs.reader.1), ([1, 2], Ok(()))));
    assert_eq!(outputs.parser.unwrap(), 2);

    let outputs = run!(way, feed(feed::reader(), feed::parser(&["1", "2", "x", "4"]))).unwrap();
    assert_eq!(outputs.reader.0, [1, 2]);
    for error in [outputs.reader.1.unwrap_err(), outputs.parser.unwrap_err()] {
        assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, Some("parser")));
        assert!(error.source().unwrap().is::<ParseIntError>());
    }

    let outputs = run!(way, feed(feed::reader(), feed::parser(&["1", "boom"]))).unwrap();
    assert_eq!(outputs.reader.0, [1]);
    for error in [outputs.reader.1.unwrap_err(), outputs.parser.unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Panicked);
        assert_eq!(error.to_string(), "process `parser` panicked: it blew up");
    }
}

chorex::network!(
    mod flood {
        async fn source(token: Arc<()>) -> usize {
            for number in std::iter::successors(Some(0), |last| Some(last + 1)).take(5_000) {
                sharer.select(Some(token.clone()));
                counter.select(Some(number));
            }
            sharer.select(None);
            counter.select(None);
            sharer.ended().unwrap_err();
            counter.ended().unwrap_err();
            Arc::strong_count(&token)
        }

        #[may_fail]
        async fn sharer() {
            while let Some(_token) = source.offer::<Option<Arc<()>>>() {
                Err("no thanks")?;
            }
        }

        #[may_fail]
        async fn counter() {
            while let Some(number) = source.offer::<Option<u32>>() {
                assert!(number < 3);
            }
        }
    }
);

async fn sends_to_a_failed_process_are_dropped_and_never_wait(way: Way) {
    let outputs = run!(way, flood(flood::source(Arc::new(())), flood::sharer(), flood::counter()));
    assert_eq!(outputs.unwrap().source, 1);
}

chorex::network!(
    mod strict {
        async fn boss() {
            helper.ended()?;
        }

        #[may_fail]
        async fn helper(word: &'static str) {
            word.parse::<u32>()?;
        }
    }
);

async fn a_process_that_may_not_fail_is_still_the_cause(way: Way) {
    let error = run!(way, strict(strict::boss(), strict::helper("x"))).unwrap_err();
    assert_eq!(error.process(), Some("boss"));
    let cause = error.source().unwrap().downcast_ref::<Error>().unwrap();
    assert_eq!(cause.process(), Some("helper"));
}

pub struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("a bomb went off");
    }
}

chorex::network!(
    mod bombs {
        async fn thrower() -> bool {
            for _ in 0..3 {
                catcher.send(Bomb);
            }
            catcher.ended().is_err()
        }

        #[may_fail]
        async fn catcher() {
            for _ in 0..3 {
                drop(thrower.recv::<Bomb>());
            }
        }
    }
);

async fn destructors_that_panic_do_not_end_the_run(way: Way) {
    let outputs = run!(way, bombs(bombs::thrower(), bombs::catcher())).unwrap();
    assert!(outputs.thrower);
    assert_eq!(outputs.catcher.unwrap_err().kind(), ErrorKind::Panicked);
}

chorex::network!(
    mod logs {
        async fn app() {
            sink.broadcast(7);
        }

        #[service]
        #[may_fail]
        #[replicas(2)]
        async fn sink(refused: u32) {
            loop {
                if app.recv::<u32>() == refused {
                    Err("refused")?;
                }
            }
        }
    }
);

async fn a_service_is_left_waiting_or_fails(way: Way) {
    let [waiting, failed] = run!(way, logs(logs::app(), [0, 7].map(logs::sink))).unwrap().sink;
    assert!(matches!(waiting, Ok(None)));
    assert_eq!(failed.unwrap_err().process(), Some("sink[1]"));
}

chorex::network!(
    mod reports {
        async fn boss() -> Vec<Vec<Option<u32>>> {
            let mut heard = vec![Vec::new(); worker.len()];
            while let Some(member) = worker.next() {
                tokio::select! {
                    number = member.recv::<u32>() => heard[member.index()].push(Some(number)),
                    _ = member.ended() => heard[member.index()].push(None),
                }
            }
            heard
        }

        #[may_fail]
        #[replicas(1..)]
        async fn worker(numbers: Vec<u32>) {
            for number in numbers {
                if number == 0 {
                    Err("zero")?;
                }
                boss.send(number);
            }
        }
    }
);

async fn each_failure_is_yielded_once_after_the_last_message(way: Way) {
    let workers = || [vec![1, 2, 0], vec![0], vec![3], vec![]].map(reports::worker);
    let outputs = run!(way, reports(reports::boss(), workers())).unwrap();
    assert_eq!(outputs.boss, [vec![Some(1), Some(2), None], vec![None], vec![Some(3)], vec![]]);
    assert!(outputs.worker.iter().map(Result::is_err).eq([true, true, false, false]));
}

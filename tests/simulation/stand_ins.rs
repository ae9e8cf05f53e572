//! Scripts in place of processes.

use std::time::Duration;

use chorex::ErrorKind;
use chorex::simulation::{Messaging, Simulation};
use futures_util::stream;

use crate::run_either;

chorex::network!(
    #[chorex(stand_ins)]
    mod lookup {
        #[derive(Debug, PartialEq)]
        pub enum Reply {
            Found(u32),
            Missing,
            Unused,
        }

        async fn client(keys: Vec<char>) -> u32 {
            let mut total = 0;
            for key in keys {
                server.select(Get);
                server.send(key);
                match server.offer() {
                    Reply::Found(value) => total += value,
                    Reply::Missing => {}
                }
            }
            server.select(Bye);
            total
        }

        async fn server() {
            while let Get = client.offer() {
                match client.recv::<char>().to_digit(10) {
                    Some(value) => client.select(Reply::Found(value)),
                    None => client.select(Reply::Missing),
                }
            }
        }
    }
);

use lookup::Reply;
use lookup::stand_in::{Bye, Get};

#[tokio::test]
async fn either_process_can_be_tested_alone() {
    for is_local in [false, true] {
        let server = lookup::stand_in::server(async |peers| {
            for (key, reply) in [('a', Reply::Found(5)), ('b', Reply::Missing)] {
                peers.client.offer::<Get>().await;
                assert_eq!(peers.client.recv::<char>().await, key);
                peers.client.select(reply).await;
            }
            peers.client.offer::<Bye>().await;
        });
        let outputs = run_either!(is_local, lookup(lookup::client(vec!['a', 'b']), server));
        assert_eq!(outputs.unwrap().client, 5);
    }
    let client = lookup::stand_in::client(async |peers| {
        peers.server.select(Get).await;
        peers.server.send('7').await;
        let reply: Reply = peers.server.offer().await;
        peers.server.select(Bye).await;
        reply
    });
    assert_eq!(lookup::run(client, lookup::server()).await.unwrap().client, Reply::Found(7));
}

/// The text of the error of a run, with `@` for each place in this file.
fn complaint<T>(result: Result<T, chorex::Error>) -> String {
    let error = result.err().expect("the run fails");
    assert_eq!(error.kind(), ErrorKind::Protocol, "{error}");
    let text = error.to_string();
    let mut pieces = text.split(file!());
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |text, piece| {
        let end = piece.find(|it: char| it != ':' && !it.is_ascii_digit()).unwrap_or(piece.len());
        text + "@" + &piece[piece[..end].trim_end_matches(':').len()..]
    })
}

#[tokio::test]
async fn a_script_that_leaves_the_protocol_is_told_what_it_could_do() {
    let client = lookup::stand_in::client(async |peers| peers.server.send('7').await);
    assert_eq!(
        complaint(lookup::run(client, lookup::server()).await),
        "the stand-in for `client` leaves the protocol at @: it sends '7' to `server`, where the \
         real process can only\n  select `Bye` to `server` (@)\n  select `Get` to `server` (@)"
    );
    let client = lookup::stand_in::client(async |peers| peers.server.select(Get).await);
    let error = lookup::run(client, lookup::server()).await.unwrap_err();
    assert!(
        include_str!("../../docs/stand-ins.md").contains(&format!("\n{error}\n```")),
        "{error}"
    );
    let client = lookup::stand_in::client(async |peers| {
        peers.server.select(Bye).await;
        peers.server.offer::<Reply>().await
    });
    let waits = "it waits for `Reply` from `server`, where the real process can only\n  finish";
    assert!(complaint(lookup::run(client, lookup::server()).await).ends_with(waits));
    let server = lookup::stand_in::server(async |peers| peers.client.offer::<Get>().await);
    assert_eq!(
        complaint(lookup::run(lookup::client(Vec::new()), server).await),
        "the stand-in for `server` expects `Get` from `client` at @, which sent Bye"
    );
    let server = lookup::stand_in::server(async |peers| {
        peers.client.offer::<Get>().await;
        peers.client.recv::<char>().await;
        peers.client.select(Reply::Unused).await;
    });
    let unused = "it sends a variant of `Reply` that is no label here to `client`";
    assert!(complaint(lookup::run(lookup::client(vec!['a']), server).await).contains(unused));
}

chorex::network!(
    #[chorex(stand_ins)]
    mod tally {
        async fn store() -> (u64, usize) {
            let (mut total, mut lost) = (0, 0);
            while let Some(caller) = client.next() {
                tokio::select! {
                    amount = caller.recv::<u64>() => {
                        total += amount;
                        caller.send(total);
                    }
                    _ = caller.ended() => lost += 1,
                }
            }
            (total, lost)
        }

        #[replicas(open)]
        #[may_fail]
        async fn client(amount: u64) {
            store.send(amount);
            store.recv::<u64>();
        }
    }
);

#[test]
fn members_and_their_host_have_stand_ins() {
    let client = |fails: bool| {
        tally::stand_in::client(async move |peers| {
            peers.store.send(2).await;
            if fails {
                peers.fail().await;
            }
            assert!(peers.store.recv::<u64>().await >= 2);
        })
    };
    Simulation::new().seeds(50).max_failures(0).run(async || {
        let outputs = tally::run(tally::store(), stream::iter([true, false].map(client))).await;
        assert_eq!(outputs.unwrap().store, (4, 1));
        let store = tally::stand_in::store(async |peers| {
            for index in [1, 0] {
                let amount: u64 = peers.client.get(index).recv().await;
                assert_eq!(amount, 10 + index as u64);
                peers.client.get(index).send(0).await;
            }
        });
        tally::run(store, stream::iter([10, 11].map(tally::client))).await.unwrap();
    });
}

#[tokio::test]
async fn a_script_answers_the_member_that_it_holds_and_may_not_panic_unnoticed() {
    let store = tally::stand_in::store(async |peers| {
        peers.client.get(0).recv::<u64>().await;
        peers.client.get(1).send(0).await;
    });
    let said = complaint(tally::run(store, stream::iter([10, 11].map(tally::client))).await);
    assert!(said.ends_with("can only\n  send `u64` to `client[0]` (@)"), "{said}");
    let client = tally::stand_in::client(async |_| panic!("a wrong total"));
    let error = tally::run(tally::store(), stream::iter([client])).await.unwrap_err();
    assert_eq!(error.to_string(), "the stand-in for `client[0]` panicked: a wrong total");
}

chorex::choreography! {
    #[chorex(stand_ins)]
    mod survey {
        async fn boss<T: Clone>(question: T) -> [u32; 2];
        #[replicas(2)]
        async fn worker<T>(answer: fn(T) -> u32);

        boss.question -> worker.question: T;
        worker.answer(question) -> boss.answers: u32;
        return boss.answers;
    }
}

#[tokio::test]
async fn a_step_with_a_whole_family_goes_to_each_member_in_turn() {
    let workers = || [(); 2].map(|()| survey::worker(|text: &'static str| text.len() as u32));
    let boss = |asked: &'static [usize]| {
        survey::stand_in::boss(async move |peers| {
            for &index in asked {
                peers.worker.get(index).send("four").await;
            }
            peers.worker.get(0).recv::<u32>().await + peers.worker.get(1).recv::<u32>().await
        })
    };
    assert_eq!(survey::run(boss(&[0, 1]), workers()).await.unwrap().boss, 8);
    for (asked, missing) in [(&[0][..], "`worker[1]` (@)"), (&[1, 0], "`worker[0]` (@)")] {
        let said = complaint(survey::run(boss(asked), workers()).await);
        assert!(said.ends_with(missing), "{said}");
    }
}

chorex::network!(
    #[chorex(stand_ins)]
    mod logging {
        async fn app(lines: u32) {
            for line in 0..lines {
                log.send(line);
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }

        #[service]
        async fn log() {
            loop {
                app.recv::<u32>();
            }
        }
    }
);

#[tokio::test]
async fn a_service_may_be_left_waiting_but_must_get_no_more_than_its_script_takes() {
    for is_local in [false, true] {
        let log = || logging::stand_in::log(async |peers| peers.app.recv::<u32>().await);
        let run = async |lines| run_either!(is_local, logging(logging::app(lines), log()));
        assert_eq!(run(1).await.unwrap().log, None);
        assert!(
            complaint(run(0).await).ends_with("expects `u32` from `app` at @, which has ended")
        );
        assert!(complaint(run(2).await).ends_with("got 1 from `app` after its script was over"));
    }
}

#[derive(Clone)]
pub struct Job(u32);

chorex::network!(
    #[chorex(stand_ins)]
    mod crew {
        async fn boss() -> u32 {
            worker.select::<Job>(Job(1));
            let mut total = 0;
            while let Some(member) = worker.next() {
                total += member.recv::<u32>();
            }
            total
        }

        #[replicas(1..)]
        async fn worker() {
            let Job(number) = boss.offer::<Job>();
            boss.send(number);
        }
    }
);

#[tokio::test]
async fn a_family_can_have_different_scripts_and_real_members() {
    let double = crew::stand_in::worker(async |peers| {
        peers.boss.send(2 * peers.boss.offer::<Job>().await.0).await;
    });
    let constant = crew::stand_in::worker(async |peers| {
        peers.boss.offer::<Job>().await;
        peers.boss.send(40).await;
    });
    let workers = [double.boxed(), constant.boxed(), crew::worker().boxed()];
    assert_eq!(crew::run(crew::boss(), workers).await.unwrap().boss, 43);
}

#[tokio::test]
async fn a_message_that_nobody_reads_fails_the_run() {
    for is_local in [false, true] {
        let deaf = crew::stand_in::boss(async |peers| peers.worker.get(0).select(Job(1)).await);
        assert_eq!(
            complaint(run_either!(is_local, crew(deaf, [crew::worker()]))),
            "the stand-in for `boss` leaves the protocol: a message from `worker[0]` to `boss` is \
             never read"
        );
    }
}

chorex::network!(
    #[chorex(stand_ins)]
    mod floods {
        async fn closer() {
            talker.close();
            talker.send(());
            talker.send(());
        }

        async fn talker() {
            for _ in 0..200 {
                closer.send(());
            }
            closer.recv::<()>();
            closer.recv::<()>();
        }
    }
);

#[test]
fn links_are_closed_where_the_real_process_closes_them() {
    Simulation::new().seeds(10).run(async || {
        let closer = floods::stand_in::closer(async |peers| {
            peers.talker.send(()).await;
            peers.talker.send(()).await;
        });
        floods::run(closer, floods::talker()).await.unwrap();
    });
}
